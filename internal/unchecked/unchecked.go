// Package unchecked reads and writes slices without bounds checks, for the inner loops of a
// hit, where those checks are a third of the instructions. The caller guarantees that each index is in range.
// Builds with the race detector or the invariants do check it.
package unchecked

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// longest is more than any slice has: 2 GiB on 32-bit platforms, and else 32 TiB.
const longest = 1<<(31+14*(bits.UintSize/64)) - 2

// At returns the address of b[i], which may lie in its spare capacity.
func At(b []byte, i int) unsafe.Pointer { return unsafe.Add(unsafe.Pointer(unsafe.SliceData(b)), i) }

// Byte returns b[i].
func Byte(b []byte, i int) byte {
	if checked {
		return b[i]
	}
	return *(*byte)(At(b, i))
}

// Word returns b[i:i+8] as a little-endian number.
func Word(b []byte, i int) uint64 {
	if checked {
		_ = b[i:][7]
	}
	return binary.LittleEndian.Uint64((*[8]byte)(At(b, i))[:])
}

// PutWord sets b[i:i+8] to a little-endian number.
func PutWord(b []byte, i int, word uint64) {
	if checked {
		_ = b[i:][7]
	}
	binary.LittleEndian.PutUint64((*[8]byte)(At(b, i))[:], word)
}

// IsTwoWords reports whether two words, which may overlap, cover b. Those are the commonest keys,
// and take no call to hash, copy or compare.
func IsTwoWords(b []byte) bool { return uint(len(b)-8) <= 8 }

// PutTwoWords copies src, which [IsTwoWords], to b[i:].
func PutTwoWords(b []byte, i int, src []byte) {
	if checked {
		_ = b[i:][len(src)-1]
	}
	last := len(src) - 8
	*(*[8]byte)(At(b, i)) = *(*[8]byte)(At(src, 0))
	*(*[8]byte)(At(b, i+last)) = *(*[8]byte)(At(src, last))
}

// Slice returns b[from:to:to]. from must be below cap(b), even if the result is empty.
func Slice(b []byte, from, to int) []byte {
	if checked {
		_, _ = b[:cap(b)][from], b[from:to]
	}
	return (*[longest]byte)(At(b, from))[: to-from : to-from]
}
