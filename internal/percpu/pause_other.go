//go:build !amd64 && !arm64

package percpu

// Pause tells the processor that the caller is spinning, where it can be told.
func Pause() {}
