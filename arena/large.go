package arena

import (
	"math/bits"
	"sync/atomic"
)

// minLargeRow is the size from which rows are counted by size.
const minLargeRow = 16 << 10

// rowSizes is the bytes in large rows, by the bit length of their size.
type rowSizes [32]atomic.Int64

func (a *Arena) countLarge(p Purpose, words Ref, sign int) {
	if size := bytesIn(words); size >= minLargeRow && p == Row {
		a.large[bits.Len(uint(size))].Add(int64(sign * size))
	}
}

// LargeRows returns the bytes in rows of at least size bytes, rounded down to a power
// of two. Rows below 16 KiB never count. Any goroutine may call it.
func (a *Arena) LargeRows(size int) (bytes int) {
	for i := bits.Len(uint(max(size, minLargeRow))); i < len(a.large); i++ {
		bytes += int(a.large[i].Load())
	}
	return bytes
}
