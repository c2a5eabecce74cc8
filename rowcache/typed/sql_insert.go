package typed

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// Insert adds a row to a SQL table, and returns it as the database has stored it. V must have
// fields for the partition and the key. A field that is zero takes its column's default, if
// there is one: that is how the database chooses an id. With no default, a zero that the column
// has no value for, such as "" for a uuid, is NULL. Insert replaces no row.
//
// Fields that have no column come back as they were given. If the stored row cannot be decoded,
// the error says so, and the row stays. With [rowcache.ErrNotPublished], the row is returned too.
func (t *Table[P, K, V]) Insert(ctx context.Context, value V) (V, error) {
	s := t.schema
	if s.sql == nil {
		return *new(V), s.explain("insert", errNotSQL)
	}
	row, zero, err := s.sql.encode(reflect.ValueOf(&value).Elem())
	if err != nil {
		return *new(V), s.explain("insert", err)
	}
	row.Table = t.Name()
	if row, err = extension.Insert(ctx, t.untyped, row, zero); err != nil && !errors.Is(err, rowcache.ErrNotPublished) {
		return *new(V), err
	}
	w := s.borrow()
	defer w.release()
	if err := w.overwriteValue(row.Partition, row.Key, row.Value, &value); err != nil {
		return *new(V), fmt.Errorf("%w; the row has been inserted", err)
	}
	return value, err
}

// encode returns the put of a whole row, and the columns whose fields are zero.
func (b *binding) encode(v reflect.Value) (row extension.Change, zero []string, err error) {
	row.Op = extension.OpPut
	if row.Partition, zero, err = b.partition.encode(v, zero); err != nil {
		return row, nil, err
	}
	if row.Key, zero, err = b.key.encode(v, zero); err != nil {
		return row, nil, err
	}
	row.Value, zero, err = b.value.encode(v, zero)
	return row, zero, err
}

func (fs boundFields) encode(row reflect.Value, zero []string) (tuple []byte, _ []string, err error) {
	for i := range fs {
		f := &fs[i]
		if f.Skip && f.column.inKey {
			return nil, nil, fmt.Errorf("%v has no field for column %q, which is in the partition or key", row.Type(), f.column.name)
		}
		isZero, longer := f.Skip || f.in(row).IsZero(), []byte(nil)
		if !f.Skip {
			longer, err = f.Coder.Append(tuple, f.in(row))
		}
		switch {
		case !f.Skip && err == nil:
			tuple = longer
		case isZero: // even if the column has no such value, as a uuid has no ""
			tuple = appendElement(tuple, key.Null{}, f.column.direction)
		default:
			return nil, nil, fmt.Errorf("%s: %w", f.Label, err)
		}
		if isZero && !slices.Contains(zero, f.column.name) {
			zero = append(zero, f.column.name)
		}
	}
	return tuple, zero, nil
}
