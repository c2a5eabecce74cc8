package plan

import (
	"slices"
	"time"
	"unsafe"
)

// A RowPlan is a short cut for the rows of a scan. It sets the key and the value of a struct that has
// both, and copies those fields of the value that repeat the key, where a [Plan] would decode them again.
type RowPlan struct {
	key, value []op
	copies     []fieldCopy
	overhead   int
}

type fieldCopy struct {
	code           opcode
	from, to, size uintptr
}

// ForRows returns nil unless the plans are flat, and each row can overwrite the last without sharing
// memory that its owner may change. inKey and inPartition may be nil. They are for the fields of the
// value that repeat those, of which the partition's are left as they are.
func ForRows(key, value, inKey, inPartition *Plan, valueAt Offset) *RowPlan {
	for _, p := range []*Plan{key, value, inKey, inPartition} {
		if p != nil && (p.composite || p.has(opRawBytes) || p != value && p.has(opBytes)) {
			return nil
		}
	}
	r := &RowPlan{key: key.ops, value: slices.Clone(value.ops), overhead: key.least + value.least}
	for i := range r.value {
		r.value[i].offset += uintptr(valueAt)
	}
	for i := 0; inKey != nil && i < len(inKey.ops); i++ {
		switch from, to := &key.ops[i], &inKey.ops[i]; {
		case to.code == opSkip:
		case to.code != from.code || to.typ != from.typ:
			return nil
		default:
			r.copies = append(r.copies, fieldCopy{to.code, from.offset, to.offset + uintptr(valueAt), to.size})
		}
	}
	return r
}

// Decode reports false if an element needs more than the short cut. Some fields may then be set.
func (r *RowPlan) Decode(d *Decoder, key, value []byte, row Var) bool {
	d.NextRow(len(key) + len(value) - r.overhead)
	if read, done := d.scalars(r.key, key, row.p); done < len(r.key) || read < len(key) {
		return false
	}
	if read, done := d.scalars(r.value, value, row.p); done < len(r.value) || read < len(value) {
		return false
	}
	for _, c := range r.copies {
		from, to := unsafe.Add(row.p, c.from), unsafe.Add(row.p, c.to)
		switch {
		case c.code == opString:
			*(*string)(to) = *(*string)(from)
		case c.code == opTime || c.code == opStoredTime:
			*(*time.Time)(to) = *(*time.Time)(from)
		case c.code <= opFloat && c.size == 8:
			*(*uint64)(to) = *(*uint64)(from)
		default:
			copy(unsafe.Slice((*byte)(to), c.size), unsafe.Slice((*byte)(from), c.size))
		}
	}
	return true
}
