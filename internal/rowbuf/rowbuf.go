// Package rowbuf carries copies of rows between a shard, a source and a reader.
package rowbuf

// Rows is a sequence of rows in one reusable buffer. The zero value is empty.
type Rows struct {
	data []byte
	ends []extent
}

type extent struct{ key, value int }

// Reset empties r and keeps its memory.
func (r *Rows) Reset() { r.data, r.ends = r.data[:0], r.ends[:0] }

// Len returns the number of rows.
func (r *Rows) Len() int { return len(r.ends) }

// Size returns the bytes of all keys and values.
func (r *Rows) Size() int { return len(r.data) }

// Cap returns the bytes that r keeps for keys and values.
func (r *Rows) Cap() int { return cap(r.data) }

// Append adds a copy of a row.
func (r *Rows) Append(key, value []byte) {
	keyEnd := len(r.data) + len(key)
	r.data = append(append(r.data, key...), value...)
	r.ends = append(r.ends, extent{key: keyEnd, value: len(r.data)})
}

// AppendJoined adds a copy of a row whose value follows its key.
func (r *Rows) AppendJoined(row []byte, keyLen int) {
	start := len(r.data)
	r.data = append(r.data, row...)
	r.ends = append(r.ends, extent{key: start + keyLen, value: start + len(row)})
}

// At returns row i. Its bytes are valid until Reset.
func (r *Rows) At(i int) (key, value []byte) {
	start := 0
	if i > 0 {
		start = r.ends[i-1].value
	}
	end := r.ends[i]
	return r.data[start:end.key:end.key], r.data[end.key:end.value:end.value]
}

// CopyFrom makes r a copy of the first count rows of from.
func (r *Rows) CopyFrom(from *Rows, count int) {
	if r.Reset(); count > 0 {
		r.ends = append(r.ends, from.ends[:count]...)
		r.data = append(r.data, from.data[:from.ends[count-1].value]...)
	}
}
