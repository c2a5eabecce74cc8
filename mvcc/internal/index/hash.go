package index

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"

	"github.com/shoal/shoal/internal/unchecked"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A Hash picks a bucket with its low bits, and a tag with its high ones.
type Hash uint64

// A PartitionHash is the hash of a partition key, in any table. It picks the shard, and the
// [Hash] of each of the partition's rows goes on from it.
type PartitionHash uint64

// Shard returns a number below n.
func (h PartitionHash) Shard(n int) int {
	// A short key has been through one multiplication, which leaves its high bits poorly mixed.
	const golden = 0x9E3779B97F4A7C15
	i, _ := bits.Mul64(uint64(h)*golden, uint64(n))
	return int(i)
}

// A Seed keys the hash, so that strangers cannot choose keys that collide. No library
// serves: xxhash with a seed is two or three times slower, and hash/maphash takes
// no chosen seed, without which a simulation cannot be repeated.
// Each cache draws its own, and nothing that is saved or sent depends on it.
type Seed struct{ data, state, final uint64 }

// NewSeed draws a seed from random.
func NewSeed(random func() uint64) Seed {
	return Seed{data: random(), state: random(), final: random() | 1}
}

// RandomSeed returns an unpredictable seed.
func RandomSeed() Seed { return NewSeed(rand.Uint64) }

// Colliding returns a seed that picks the same shards, and gives every name the same [Hash].
func (s Seed) Colliding() Seed { return Seed{data: s.data, state: s.state} }

// Partition returns the hash of a partition key.
func (s *Seed) Partition(key []byte) PartitionHash { return PartitionHash(s.absorb(s.state, key)) }

// Hash returns the hash of a name. A partition and its static row share a bucket, so that
// one cache miss finds either.
func (s *Seed) Hash(n *record.Name) Hash {
	partition, key := n.Prefix, n.Key
	if n.Form >= record.Static {
		partition, key = key, nil
	}
	_, probe := s.Route(n.Table, partition, key, 1)
	return probe.Hash
}

// A Probe is a lookup that has been hashed. The zero Probe has not.
type Probe struct{ Hash Hash }

// Route reads a row's keys once, and returns its shard and the hash of the first record to
// look for. That is the partition's, if the row's name needs the partition's alias.
func (s *Seed) Route(table record.Table, partition, key []byte, shards int) (int, Probe) {
	var p uint64
	switch n := len(partition); {
	case unchecked.IsTwoWords(partition):
		p = s.absorbTwoWords(s.state, partition)
	case n > 16: // as absorb would, without the call
		p = s.state + uint64(n)*s.data
		for i := 0; i < n-16; i += 16 {
			p = s.absorbAt(p, partition, i)
		}
		p = s.absorbAt(p, partition, n-16)
		if n > record.MaxInline {
			key = nil
		}
	default:
		p = s.absorb(s.state, partition)
	}
	state := p + uint64(table)*s.final
	if unchecked.IsTwoWords(key) {
		state = s.absorbTwoWords(state, key)
	} else if len(key) > 0 {
		state = s.absorb(state, key)
	}
	return PartitionHash(p).Shard(shards), Probe{Hash(fold(state, s.final))}
}

// absorbTwoWords does what absorb would, and is inlined.
func (s *Seed) absorbTwoWords(state uint64, b []byte) uint64 {
	hi, lo := bits.Mul64(unchecked.Word(b, 0)^s.data, unchecked.Word(b, len(b)-8)^(state+uint64(len(b))*s.data))
	return hi ^ lo
}

// absorbAt folds the 16 bytes from b[i] on into the state.
func (s *Seed) absorbAt(state uint64, b []byte, i int) uint64 {
	hi, lo := bits.Mul64(unchecked.Word(b, i)^s.data, unchecked.Word(b, i+8)^state)
	return hi ^ lo
}

// absorb folds b into the state, 16 bytes to a multiplication. The last two
// words overlap where the length calls for it.
func (s *Seed) absorb(state uint64, b []byte) uint64 {
	le := binary.LittleEndian
	state += uint64(len(b)) * s.data
	var first, second uint64
	switch n := len(b); {
	case n >= 8:
		for i := 0; i < n-16; i += 16 {
			state = s.absorbAt(state, b, i)
		}
		first, second = unchecked.Word(b, max(n-16, 0)), unchecked.Word(b, n-8)
	case n >= 4:
		first, second = uint64(le.Uint32(b)), uint64(le.Uint32(b[n-4:]))
	case n > 0:
		first = uint64(b[0]) | uint64(b[n/2])<<8 | uint64(b[n-1])<<16
	}
	return fold(first^s.data, second^state)
}

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// tag is never zero, which marks an empty slot.
func (h Hash) tag() uint8 { return max(uint8(h>>56), 1) }
