package typed

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// keyFields are the fields of a value that repeat its row's partition and key. They are
// not stored with the value, unless they are folded.
type keyFields struct{ partition, key repeated }

// repeated is the fields of a value for the elements of one tuple.
type repeated struct {
	fields boundFields
	plan   *plan.Plan // nil if the tuple fills in none of them
}

// newKeyFields returns nil if there are none.
func newKeyFields(value *plan.Type, b *binding) *keyFields {
	if !slices.ContainsFunc(slices.Concat(b.partition, b.key), isBound) {
		return nil
	}
	return &keyFields{newRepeated(value, b.partition), newRepeated(value, b.key)}
}

func isBound(f boundField) bool { return !f.Skip }

func newRepeated(value *plan.Type, fields boundFields) repeated {
	filled := slices.Clone(fields)
	for i, f := range filled {
		filled[i].Skip = f.Skip || isFolded(&f.column) // the value has it as it is stored
	}
	if !slices.ContainsFunc(filled, isBound) {
		return repeated{fields: fields}
	}
	return repeated{fields, planOf(value, filled)}
}

func (r *repeated) textIn(tuple []byte) int {
	if r.plan == nil {
		return 0
	}
	return r.plan.TextIn(tuple)
}

// check refuses a value that belongs to another row, since it would read back changed.
func (k *keyFields) check(partition, key []byte, value reflect.Value) error {
	if err := k.partition.check(partition, value); err != nil {
		return err
	}
	return k.key.check(key, value)
}

// check compares the fields of a value with a tuple that the table's own plan has encoded. A folded field
// is what gets stored, so it must agree even if it is zero.
func (r *repeated) check(tuple []byte, value reflect.Value) error {
	for i := range r.fields {
		f := &r.fields[i]
		_, size := element.Measure(tuple)
		want := tuple[:size]
		v := f.in(value)
		tuple = tuple[size:]
		if f.Skip || v.IsZero() && !isFolded(&f.column) {
			continue
		}
		got, err := f.Coder.Append(nil, v)
		if err == nil && !bytes.Equal(got, want) {
			err = errors.New("the value disagrees with the partition or key that it is put under")
		}
		if err != nil {
			return fmt.Errorf("%s: %w", f.Label, err)
		}
	}
	return nil
}
