package typed

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// Insert adds a row to a SQL table, and returns it as the database has stored it. V must have
// fields for the partition and the key. Insert replaces no row: for a duplicate, it returns the database's error.
//
// false and 0 are stored as they are, except for an id of 0, which the database chooses. Any other
// field that is zero, such as nil, "" or the zero time, takes its column's default if there is one.
// With no default, a zero that the column has no value for, such as "" for a uuid, is NULL.
// To insert "" in place of a default, use a pointer to it.
//
// Fields that have no column come back as they were given. If the stored row cannot be decoded,
// the error says so, and the row stays. With [rowcache.ErrNotPublished], the row is returned too.
func (t *Table[P, K, V]) Insert(ctx context.Context, value V) (stored V, err error) {
	err = t.core.insert(ctx, plan.VarOf(&value), plan.VarOf(&stored))
	return stored, err
}

func (t *core) insert(ctx context.Context, value, stored plan.Var) error {
	if t.sql == nil {
		return t.explain("insert", errNotSQL)
	}
	if err := t.checkWritable(); err != nil {
		return err
	}
	row, defaults, err := t.sql.encode(t.types.value.Value(value))
	if err != nil {
		return t.explain("insert", err)
	}
	row, err = t.untyped.Insert(ctx, row, defaults...)
	if err != nil && !errors.Is(err, rowcache.ErrNotPublished) {
		return err
	}
	w := t.borrow()
	defer w.release()
	t.types.value.Copy(stored, value)
	if err := w.decodeValue(row.Partition, row.Key, row.Value, stored); err != nil {
		return fmt.Errorf("%w; the row has been inserted", err)
	}
	return err
}

// encode returns a whole row, and the columns that are left to their defaults.
func (b *binding) encode(v reflect.Value) (row rowcache.Entry, defaults []string, err error) {
	if row.Partition, defaults, err = b.partition.encode(v, defaults); err != nil {
		return row, nil, err
	}
	if row.Key, defaults, err = b.key.encode(v, defaults); err != nil {
		return row, nil, err
	}
	row.Value, defaults, err = b.value.encode(v, defaults)
	return row, defaults, err
}

func (fs boundFields) encode(row reflect.Value, defaults []string) (tuple []byte, _ []string, err error) {
	for i := range fs {
		f := &fs[i]
		if f.Skip && f.column.InAddress {
			return nil, nil, fmt.Errorf("%v has no field for column %q, which is in the partition or key", row.Type(), f.column.Name)
		}
		isZero := f.Skip || f.in(row).IsZero()
		longer := []byte(nil)
		if !f.Skip {
			longer, err = f.Coder.Append(tuple, f.in(row))
		}
		switch {
		case !f.Skip && err == nil:
			isZero = isZero && !isFalseOrNumber(f.in(row), longer[len(tuple):])
			tuple = longer
		case isZero: // even if the column has no such value, as a uuid has no ""
			tuple, _ = f.column.Append(tuple, relation.Null())
		default:
			return nil, nil, fmt.Errorf("%s: %w", f.Label, err)
		}
		if isZero && !slices.Contains(defaults, f.column.Name) {
			defaults = append(defaults, f.column.Name)
		}
	}
	return tuple, defaults, nil
}

// isFalseOrNumber reports whether a zero field, which has an element, is a value in its own right.
func isFalseOrNumber(field reflect.Value, e []byte) bool {
	switch v, _ := convert.Read(e, element.DirectionOf(e[0])); {
	case v.Class == convert.Null:
		return false
	case field.Kind() == reflect.Bool, field.CanInt(), field.CanUint(), field.CanFloat():
		return true
	default: // a decimal type, say
		return v.Text == "0" || v.Class == convert.Integer && v.Integer == 0 || v.Class == convert.Float && v.Float == 0 || v.Class == convert.Bool && !v.Bool
	}
}
