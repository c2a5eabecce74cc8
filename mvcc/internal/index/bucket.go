package index

import (
	"encoding/binary"
	"math/bits"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
)

const (
	slots       = 11
	bucketBytes = 64
	bucketWords = bucketBytes / region.Word
	// An overflow bucket starts one word into its block, after the arena's header.
	overflowBytes = region.Word + bucketBytes
)

// A bucket is one cache line.
type bucket struct {
	// After the slots' tags comes, in a home bucket, the union of [overflowBit] for the records
	// in its overflow. That spares most new keys a second cache miss. An overflow bucket has all the bits.
	tags [slots + 1]uint8
	// stamp counts the records that left a home bucket or its overflow. In an
	// overflow bucket, it is the number of the home.
	stamp    uint32
	overflow uint32
	refs     [slots]uint32
}

// A slotSet has one bit for each slot.
type slotSet uint32

func (s slotSet) first() int    { return bits.TrailingZeros32(uint32(s)) }
func (s slotSet) rest() slotSet { return s & (s - 1) }

// tagged returns the slots whose tag is tag.
//
//go:norace
func (b *bucket) tagged(tag uint8) slotSet {
	const (
		ones   = 0x0101010101010101
		low7   = 0x7f * ones
		gather = 0x0102040810204080
	)
	want := uint64(tag) * ones
	lo := binary.LittleEndian.Uint64(b.tags[:8]) ^ want
	hi := uint64(binary.LittleEndian.Uint32(b.tags[8:])) ^ want
	lo = ^(lo&low7 + low7 | lo | low7) >> 7
	hi = ^(hi&low7 + low7 | hi | low7) >> 7
	return slotSet(lo*gather>>56|hi*gather>>56<<8) & (1<<slots - 1)
}

// firstTagged returns the first slot whose tag is tag, or else no less than slots.
//
//go:norace
func (b *bucket) firstTagged(tag uint8) uint {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	want := uint64(tag) * ones
	word := binary.LittleEndian.Uint64(b.tags[:8]) ^ want
	if found := (word - ones) &^ word & tops; found != 0 {
		return uint(bits.TrailingZeros64(found)) / 8
	}
	word = binary.LittleEndian.Uint64(b.tags[4:]) ^ want
	return 4 + uint(bits.TrailingZeros64((word-ones)&^word&tops))/8
}

func overflowBit(tag uint8) uint8 { return 1 << (tag % 8) }

func (b *bucket) filled() slotSet { return ^b.tagged(0) & (1<<slots - 1) }

func (b *bucket) set(slot int, tag uint8, rec arena.Ref) {
	b.tags[slot] = tag
	region.Publish(&b.refs[slot], uint32(rec))
	invariants.Reach(invariants.SlotChanged)
}

// A shape is the number of home buckets, and above it an epoch that advances
// whenever a stamp could repeat.
type shape uint64

const nextEpoch shape = 1 << 32

func (s shape) buckets() uint32 { return uint32(s) }
func (s shape) epoch() uint32   { return uint32(s >> 32) }

// mask covers the numbers of all buckets.
func (s shape) mask() uint32 { return 1<<(bits.Len32(s.buckets()-1)&31) - 1 }

func (s shape) home(h Hash) uint32 { return homeIn(s.buckets(), s.mask(), h) }

// homeIn returns the bucket of a hash. Where that has not been split off yet, it
// drops the top bit, without a branch that could not be predicted.
func homeIn(buckets, mask uint32, h Hash) uint32 {
	n := uint32(h) & mask
	return n & (mask >> ((buckets - 1 - n) >> 31))
}

func homeRef(n uint32) arena.Ref { return arena.Ref(n * bucketWords) }
