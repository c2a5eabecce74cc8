//go:build amd64 || arm64

package percpu

// Pause tells the processor that the caller is spinning, so that a sibling thread
// gets the core.
func Pause()
