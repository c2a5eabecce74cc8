package region

import (
	"runtime"
	"sync/atomic"
)

// A reader with no lock is right if, whenever it saw any byte of reused memory, it also sees the owner's
// newer stamp. On arm64, where Go's atomic stores are STLR and its atomic loads LDAR, two reorderings
// could break that: the reader's loads of a row passing its second load of the stamp, and the owner's
// stores into reused memory passing its store of the stamp. These fences forbid them. A new row needs
// none: it is written before the store-release that links it, and read after the load-acquire that finds it.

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
