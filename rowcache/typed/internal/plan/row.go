package plan

import (
	"bytes"
	"math"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/unchecked"
)

// A RowPlan is a short cut for the rows of a scan. It sets the key and the value of a struct that has
// both, and copies those fields of the value that repeat the key or the partition, where a [Plan] would decode them again.
type RowPlan struct {
	key, value             []op
	fromKey, fromPartition []fieldCopy
	overhead               int
}

type fieldCopy struct {
	code           opcode
	from, to, size uintptr
}

// ForRows returns nil unless the plans are flat, and each row can overwrite another without sharing
// memory that its owner may change. inKey and inPartition may be nil. They are for the fields of the
// value that repeat those.
func ForRows(key, value, inKey, inPartition *Plan, valueAt Offset) *RowPlan {
	for _, p := range []*Plan{key, value, inKey, inPartition} {
		if p != nil && (p.composite || p.compact.fields > 0 || p.has(opRawBytes) || p != value && p.has(opBytes)) {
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
			r.fromKey = append(r.fromKey, fieldCopy{to.code, from.offset, to.offset + uintptr(valueAt), to.size})
		}
	}
	for i := 0; inPartition != nil && i < len(inPartition.ops); i++ {
		if o, at := &inPartition.ops[i], inPartition.ops[i].offset+uintptr(valueAt); o.code != opSkip {
			r.fromPartition = append(r.fromPartition, fieldCopy{o.code, at, at, o.size})
		}
	}
	return r
}

// Decode replaces a single row by another of its partition. It reports false if an element needs more
// than the short cut. Some fields may then be set.
func (r *RowPlan) Decode(d *Decoder, key, value []byte, row Vars) bool {
	d.NextRow(len(key) + len(value) - r.overhead)
	if read, done := d.scalars(r.key, key, row.first); done < len(r.key) || read < len(key) {
		return false
	}
	if read, done := d.scalars(r.value, value, row.first); done < len(r.value) || read < len(value) {
		return false
	}
	copyFields(r.fromKey, row, row.stride)
	return true
}

// A batch has so many rows, unless they would take more bytes.
const batchRows, batchBytes = 64, 4 << 10

// NewBatch returns the rows for [RowPlan.DecodeRest].
func (t *Type) NewBatch() Vars { return t.make(min(batchRows, 1+batchBytes/(1+int(t.Size())))) }

// DecodeRest follows the decoding of the first row of a page into a batch. It decodes as many of the next
// as fit and take the short cut, and returns them with the first. r may be nil.
//
// It goes through the rows once for each field. So the choice of what to do is made once, where it would
// otherwise cost as much as the work.
func (r *RowPlan) DecodeRest(d *Decoder, extents []rowbuf.Extent, data []byte, batch Vars) Vars {
	batch = batch.First(len(extents))
	if r == nil || batch.len == 1 {
		return batch.First(1)
	}
	limit := d.limit
	if limit == unlimited { // so that the batch's text takes one chunk
		d.limit = d.rows + batch.len - 1
	}
	var room [batchRows]cursor
	cursors, second := room[:batch.len-1], batch.At(1).p
	for i, e := range extents[1:batch.len] {
		cursors[i] = cursor{e.Key, e.Value}
	}
	cursors = d.columns(r.key, data, cursors, second, batch.stride)
	for i := range cursors {
		cursors[i].end = extents[1+i].End
	}
	batch.len = 1 + len(d.columns(r.value, data, cursors, second, batch.stride))
	d.rows, d.limit = d.rows+batch.len-1, limit
	copyFields(r.fromKey, batch, batch.stride)
	copyFields(r.fromPartition, batch, 0)
	return batch
}

// A cursor is the bytes of a key or a value that have yet to be read.
type cursor struct{ at, end int }

// columns runs ops for each row, and returns the cursors of the first rows, which it has read to their ends.
func (d *Decoder) columns(ops []op, data []byte, cursors []cursor, first unsafe.Pointer, stride uintptr) []cursor {
	for i := range ops {
		for row, quick := 0, true; row < len(cursors); row++ {
			if quick {
				ran := d.column(&ops[i], i == len(ops)-1, data, cursors[row:], Vars{unsafe.Add(first, uintptr(row)*stride+ops[i].offset), 0, stride})
				row += ran
				quick = ran > 0
			}
			if row == len(cursors) {
				break
			}
			c := &cursors[row]
			read, done := d.scalars(ops[i:i+1], data[c.at:c.end], unsafe.Add(first, uintptr(row)*stride))
			c.at += read
			if done == 0 {
				cursors = cursors[:row]
			}
		}
	}
	for row, c := range cursors {
		if c.at != c.end {
			return cursors[:row]
		}
	}
	return cursors
}

// column sets a field of the first rows, for as long as that is of the commonest kind, and counts them.
func (d *Decoder) column(o *op, isLast bool, data []byte, cursors []cursor, fields Vars) int {
	switch {
	case o.size == 8 && (o.code == opInt || o.code == opUint):
		return wholeNumbers(o.dir, data, cursors, fields)
	case o.code == opString && o.dir == element.Ascending:
		return d.strings(isLast, data, cursors, fields)
	}
	return 0
}

func wholeNumbers(dir element.Direction, data []byte, cursors []cursor, fields Vars) int {
	for row := range cursors {
		c := &cursors[row]
		u, size := element.Uint(unchecked.Slice(data, c.at, len(data)), dir) // which is quicker with more bytes
		if size == 0 || c.at+size > c.end || u > math.MaxInt64 {
			return row
		}
		c.at += size
		*(*uint64)(unsafe.Add(fields.first, uintptr(row)*fields.stride)) = u
	}
	return len(cursors)
}

// strings copies first, and then looks for escapes in all the text at once. It counts no row if there are any.
func (d *Decoder) strings(isLast bool, data []byte, cursors []cursor, fields Vars) (rows int) {
	start := len(d.chunk)
	for ; rows < len(cursors); rows++ {
		b := unchecked.Slice(data, cursors[rows].at, cursors[rows].end)
		end, used := len(b)-1, len(d.chunk)
		if !isLast {
			end = bytes.IndexByte(b, element.Terminator)
		}
		if end < 1 || b[0] != element.TagString || b[end] != element.Terminator || end > cap(d.chunk)-used {
			break
		}
		copy(d.chunk[used:cap(d.chunk)], b[1:end])
		d.handOut((*string)(unsafe.Add(fields.first, uintptr(rows)*fields.stride)), unchecked.At(d.chunk, used), end-1)
	}
	if !element.IsPlain(d.chunk[start:]) {
		d.chunk = d.chunk[:start] // the strings are set again before anyone sees them
		return 0
	}
	for row := range rows {
		cursors[row].at += 2 + len(*(*string)(unsafe.Add(fields.first, uintptr(row)*fields.stride)))
	}
	return rows
}

// copyFields copies within each row, or with a stride of zero from the first row to each.
func copyFields(copies []fieldCopy, rows Vars, stride uintptr) {
	for _, c := range copies {
		for row := range uintptr(rows.len) {
			from, to := unsafe.Add(rows.first, row*stride+c.from), unsafe.Add(rows.first, row*rows.stride+c.to)
			switch {
			case c.code <= opFloat && c.size == 8:
				*(*uint64)(to) = *(*uint64)(from)
			case c.code == opString:
				*(*string)(to) = *(*string)(from)
			case c.code == opTime || c.code == opStoredTime:
				*(*time.Time)(to) = *(*time.Time)(from)
			default:
				copy(unsafe.Slice((*byte)(to), c.size), unsafe.Slice((*byte)(from), c.size))
			}
		}
	}
}
