//go:build !shoal_invariants

package invariants

// Enabled reports whether this is a test build.
const Enabled = false

// Reach lets a test pause the caller.
func Reach(Point) {}

// Fail reports whether a test wants the allocation to fail.
func Fail(Point) bool { return false }

// Limit returns the size of a bounded step.
func Limit(n int) int { return n }
