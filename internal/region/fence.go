package region

import (
	"runtime"
	"sync/atomic"
)

// ordered is whether the processor keeps loads in order, and stores in order.
const ordered = runtime.GOARCH == "amd64" || runtime.GOARCH == "386" ||
	runtime.GOARCH == "s390x" || runtime.GOARCH == "wasm"

// LoadFence keeps earlier plain loads before a later atomic load. On arm64 they
// could pass it, but not a store-release, which a load-acquire cannot pass either.
func LoadFence() {
	if !ordered {
		var local atomic.Uint32
		local.Store(0)
	}
}

// StoreFence keeps later plain stores after an earlier atomic store. On arm64
// they could pass it, but not a load-acquire, which cannot pass a store-release.
func StoreFence() {
	if !ordered {
		var local atomic.Uint32
		local.Load()
	}
}
