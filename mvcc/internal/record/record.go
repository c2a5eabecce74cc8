// Package record is the layout of the blocks that the index finds by name:
// rows, the markers between them, partitions, and locators.
//
//	Header | prefix | key | value | trailer
//
// The trailer has a word for each of the flags from Refreshing on that is set, in their order.
//
// A row takes a header of 28 bytes, a prefix of up to 24, its key and value, and its trailer, padded
// to 8. Elsewhere it takes about 11 bytes of the index, 4 to 8 of its tree, 1 of the visited marks, and
// 7 of the Adaptive policy's history once that evicts.
package record

import (
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/unchecked"
)

// A Table is the number of a table.
type Table uint16

// A Form says how a record names its partition. Up to [MaxInline], it is the
// length of the partition key, which is the prefix.
type Form uint8

const (
	// MaxInline is the longest partition key that each row repeats. A repeated
	// key lets a reader confirm a row without a second cache miss.
	MaxInline = 24
	// AliasBytes is the length of the prefix that stands for a longer key.
	AliasBytes = 8

	// Aliased rows carry the alias that is their partition's value.
	Aliased Form = 1<<5 | AliasBytes
	// Static rows have no prefix, and the partition key in the key's place.
	Static Form = 2 << 5
	// Partition records are named like static rows.
	Partition Form = 3 << 5
	// Locator records are no part of a partition. Several may have one name.
	Locator Form = 4 << 5
)

// PrefixLen returns the length of the prefix.
func (f Form) PrefixLen() int { return int(f & (1<<5 - 1)) }

// Flags are the state of a record.
type Flags uint16

// With neither Present nor Absent, a record is a dummy: it bounds a gap and says
// nothing about its own key.
const (
	Present    Flags = 1 << iota // the key has this value
	Absent                       // the key has no row
	Continuous                   // no row lies between the previous record and this one
	Indexed                      // the index leads here
	Saved                        // the save that is under way has passed it
	Refreshing                   // it has a time for a refresh, no later than its deadline
	Expiring                     // its claim on its key has a deadline
	Idling                       // and a second one, which reads put off
	Dated                        // there is room for the deadline of the gap before it
	Stamped                      // there is room for a sequence number

	Known   = Present | Absent
	trailed = Refreshing | Expiring | Idling | Dated | Stamped
)

// HeaderBytes is the size of a [Header].
const HeaderBytes = 28

// A Header opens a record.
type Header struct {
	_ [3]uint32 // the arena's header, and the links of the eviction order
	// Link is a row's leaf, or zero if the row is all of its partition. In a
	// partition, it is the root of a tree.
	Link     region.Ref
	KeyLen   uint16
	Table    Table
	Form     Form
	Flags    Flags
	ValueLen uint32
}

// Has reports whether any of the flags is set.
func (h *Header) Has(f Flags) bool { return h.Flags&f != 0 }

// Set sets or clears flags.
func (h *Header) Set(f Flags, on bool) {
	h.Flags &^= f
	if on {
		h.Flags |= f
	}
}

// HeadsPartition reports whether the record is a partition's own, or the row of a bare one.
func (h *Header) HeadsPartition() bool { return h.Form == Partition || h.Form == Static && h.Link == 0 }

func (h *Header) valueAt() int { return HeaderBytes + h.Form.PrefixLen() + int(h.KeyLen) }

// Size returns the bytes that the record needs.
func (h *Header) Size() int {
	return size(h.Form.PrefixLen()+int(h.KeyLen)+int(h.ValueLen), h.Flags)
}

func size(payload int, f Flags) int {
	if f&trailed != 0 {
		payload += trailerBytes(f)
	}
	return max(HeaderBytes+payload, region.MarkSpan)
}

// A Name identifies a record.
type Name struct {
	Prefix, Key []byte
	Table       Table
	Form        Form
}

// Size returns the bytes of a record with this name.
func (n *Name) Size(valueLen int, f Flags) int { return size(len(n.Prefix)+len(n.Key)+valueLen, f) }

// Records gives the owner access to the records in a region. The slices that it
// returns point into the region.
type Records struct{ Mem *region.Memory }

// At returns the header of a record.
func (r Records) At(ref region.Ref) *Header { return region.At[Header](r.Mem, ref) }

// Write fills a new block.
func (r Records) Write(ref region.Ref, n *Name, value []byte, f Flags) {
	h := r.At(ref)
	h.Link, h.Table, h.Form, h.Flags = 0, n.Table, n.Form, f
	h.KeyLen = uint16(len(n.Key))
	h.ValueLen = uint32(len(value))
	keyAt := HeaderBytes + len(n.Prefix)
	valueAt := keyAt + len(n.Key)
	block := r.Mem.Bytes(ref, 0, valueAt+len(value)+1) // one more, so that valueAt lies within it
	if unchecked.IsTwoWords(n.Prefix) {
		unchecked.PutTwoWords(block, HeaderBytes, n.Prefix)
	} else if len(n.Prefix) > 0 {
		copy(block[HeaderBytes:], n.Prefix)
	}
	if unchecked.IsTwoWords(n.Key) {
		unchecked.PutTwoWords(block, keyAt, n.Key)
	} else {
		copy(block[keyAt:], n.Key)
	}
	copy(unchecked.Slice(block, valueAt, valueAt+len(value)), value)
}

// Name returns the name of a record.
func (r Records) Name(ref region.Ref) Name {
	prefix, key := r.NameParts(ref)
	return Name{Prefix: prefix, Key: key, Table: r.At(ref).Table, Form: r.At(ref).Form}
}

// NameParts returns the prefix and the key of a record's name.
func (r Records) NameParts(ref region.Ref) (prefix, key []byte) {
	h := r.At(ref)
	n := h.Form.PrefixLen()
	return r.Mem.Bytes(ref, HeaderBytes, n), r.Mem.Bytes(ref, HeaderBytes+n, int(h.KeyLen))
}

// Key returns the key by which a record is ordered in its partition.
func (r Records) Key(ref region.Ref) []byte {
	h := r.At(ref)
	if h.Form == Static {
		return nil
	}
	return r.Mem.Bytes(ref, HeaderBytes+h.Form.PrefixLen(), int(h.KeyLen))
}

// Value returns the value of a record.
func (r Records) Value(ref region.Ref) []byte {
	h := r.At(ref)
	return r.Mem.Bytes(ref, h.valueAt(), int(h.ValueLen))
}
