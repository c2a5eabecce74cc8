//go:build shoal_invariants

package invariants

import "sync/atomic"

// Enabled reports whether this is a test build.
const Enabled = true

var hooks atomic.Pointer[Hooks]

// Install sets the hooks of the whole process, until remove is called.
func Install(h Hooks) (remove func()) {
	hooks.Store(&h)
	return func() { hooks.Store(nil) }
}

// Reach lets a test pause the caller.
func Reach(p Point) {
	if h := hooks.Load(); h != nil && h.Reach != nil {
		h.Reach(p)
	}
}

// Fail reports whether a test wants the allocation to fail.
func Fail(p Point) bool {
	h := hooks.Load()
	return h != nil && h.Fail != nil && h.Fail(p)
}

// Limit returns the size of a bounded step.
func Limit(n int) int {
	if h := hooks.Load(); h != nil && h.Limit > 0 {
		return min(n, h.Limit)
	}
	return n
}
