package typed

import (
	"bytes"
	"reflect"

	"github.com/shoal/shoal/rowcache/internal/element"
)

// keepUnchanged returns the tuple encoded, with the element of stored for each field that an update
// has left as it was given. A field may not hold all of its column, and so may not encode to what was read.
func (fs boundFields) keepUnchanged(stored, encoded []byte, given, edited reflect.Value) (merged []byte) {
	for i := range fs {
		was, now := cutElement(&stored), cutElement(&encoded)
		if f := &fs[i]; f.Skip || f.isUnchanged(given, edited, now) {
			now = was
		}
		merged = append(merged, now...)
	}
	return merged
}

// isUnchanged needs both tests: a salted hash never encodes alike, and a NaN or a func equals nothing.
func (f *boundField) isUnchanged(given, edited reflect.Value, encoded []byte) bool {
	if reflect.DeepEqual(f.in(given).Interface(), f.in(edited).Interface()) {
		return true
	}
	before, err := f.Coder.Append(nil, f.in(given))
	return err == nil && bytes.Equal(before, encoded)
}

func cutElement(tuple *[]byte) (first []byte) {
	_, size := element.Measure(*tuple)
	size = min(size, len(*tuple))
	first, *tuple = (*tuple)[:size], (*tuple)[size:]
	return first
}
