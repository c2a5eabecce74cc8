package typed

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// encodeChanges returns the value of an update, with what was stored for each field that it has left
// alone. Such a field is not encoded: it may hold only part of its column, have no way to be written,
// or be converted on the way in and not on the way out, as a hash is.
func (w *scratch) encodeChanges(stored []byte, value plan.Var) ([]byte, error) {
	t := w.types.value
	given, edited := t.New(), t.New()
	t.Copy(edited, value)
	// It decodes again, since the update may have changed a map in place.
	if err := w.decodeValue(w.rawPartition, w.rawKey, stored, given); err != nil {
		return nil, err
	}
	merged, err := w.sql.value.merge(stored, t.Value(given), t.Value(edited))
	if err == nil && w.keyFields != nil {
		slices.Concat(w.sql.partition, w.sql.key).clearUnchanged(t.Value(given), t.Value(edited))
		err = w.keyFields.check(w.rawPartition, w.rawKey, t.Value(edited))
	}
	if err != nil {
		return nil, w.explain("encode the value", err)
	}
	return merged, nil
}

func (fs boundFields) merge(stored []byte, given, edited reflect.Value) (merged []byte, _ error) {
	for i := range fs {
		f := &fs[i]
		was, rest := element.Cut(stored)
		stored = rest
		if f.isUnchanged(given, edited) {
			merged = append(merged, was...)
			continue
		}
		now, err := f.Coder.Append(nil, f.in(edited))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Label, err)
		}
		if before, err := f.Coder.Append(nil, f.in(given)); err == nil && bytes.Equal(before, now) {
			now = was // a NaN or a func equals nothing
		}
		if len(merged)+len(now) > largestValue {
			return nil, fmt.Errorf("%w of %d bytes", errOversize, largestValue)
		}
		merged = append(merged, now...)
	}
	return merged, nil
}

// clearUnchanged zeroes the partition or key fields that an update has not changed, since a zero field
// agrees with any key.
func (fs boundFields) clearUnchanged(given, edited reflect.Value) {
	for i := range fs {
		if f := &fs[i]; !f.Skip && !isFolded(&f.column) && f.isUnchanged(given, edited) {
			f.in(edited).SetZero()
		}
	}
}

func (f *boundField) isUnchanged(given, edited reflect.Value) bool {
	return f.Skip || reflect.DeepEqual(f.in(given).Interface(), f.in(edited).Interface())
}
