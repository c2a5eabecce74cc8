// Package rows defines the keys and values of the comparison, the orders in
// which workloads visit them, and the check of every read.
//
// A value follows from its key, so a read is checked without touching any
// memory but the value's own.
package rows

import "encoding/binary"

// KeySize is the length of a [Key].
const KeySize = 16

// A Key is the number of a partition and then that of a row, both big-endian.
type Key [KeySize]byte

// Set makes k the key of a row.
func (k *Key) Set(partition, row uint64) {
	binary.BigEndian.PutUint64(k[:8], partition)
	binary.BigEndian.PutUint64(k[8:], row)
}

// Partition returns the number in the first half of k.
func (k *Key) Partition() uint64 { return binary.BigEndian.Uint64(k[:8]) }

// Row returns the number in the second half of k.
func (k *Key) Row() uint64 { return binary.BigEndian.Uint64(k[8:]) }

// A Shape describes a set of rows.
type Shape struct {
	Rows          int // a multiple of PartitionRows
	PartitionRows int
	ValueSize     int // 8, or at least 16
}

// Partitions returns the number of partitions.
func (s Shape) Partitions() int { return s.Rows / s.PartitionRows }

// RowSize returns the bytes of one key and value.
func (s Shape) RowSize() int { return KeySize + s.ValueSize }

// Stamp makes value the value of k, by marking both its ends.
func Stamp(value []byte, k *Key) {
	m := mark(k.Partition(), k.Row())
	binary.LittleEndian.PutUint64(value, m)
	binary.LittleEndian.PutUint64(value[len(value)-8:], m)
}

// NewValue allocates the value of k, for a cache that keeps the caller's slice.
func NewValue(k *Key, size int) []byte {
	value := make([]byte, size)
	Stamp(value, k)
	return value
}

// mark differs for any two keys whose halves fit in 32 bits. The multiplier is
// odd, so it keeps them distinct while it spreads them over all eight bytes.
func mark(partition, row uint64) uint64 {
	return (partition<<32 + row + 1) * 0x9e3779b97f4a7c15
}

// Buffer returns size bytes that share no cache line with any other object.
func Buffer(size int) []byte {
	const pad = 128
	return make([]byte, pad+size+pad)[pad : pad+size : pad+size]
}
