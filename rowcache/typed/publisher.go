package typed

import (
	"bytes"
	"context"
	"errors"
	"reflect"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Publisher invalidates the rows of a table in other programs, and has no cache of its own.
// For a [Map], P is the map's key type and K is struct{}.
type Publisher[P, K any] struct {
	schema *schema[P, K, []byte]
	keys   extension.KeySchema
	plane  extension.Backplane
}

// NewPublisher returns one for the tables with a name. P and K must be their very types: a table
// that has others forgets all its rows at each call. So does a SQL table, unless each of P and
// K is struct{}, or stands for one ascending column as an integer or as text with one spelling.
func NewPublisher[P, K any](backplane rowcache.Backplane, name string) (*Publisher[P, K], error) {
	s, err := newSchema[P, K, []byte](name, nil)
	if err != nil {
		return nil, err
	}
	plane := extension.BackplaneOf(backplane)
	if plane == nil {
		return nil, s.explain("make a publisher", errors.New("the backplane is nil, or was never opened"))
	}
	return &Publisher[P, K]{s, extension.KeySchemaOf(plainKeySchema[P, K](), ""), plane}, nil
}

// Invalidate is [Table.Invalidate] in each cache on the backplane. Call it after the commit. It
// returns once its message is acknowledged, or else [rowcache.ErrNotPublished]. Concurrent calls
// share a message. The other access paths of a SQL table forget all their rows.
func (p *Publisher[P, K]) Invalidate(ctx context.Context, partition P, r Range[K]) error {
	w := p.schema.borrow()
	defer w.release()
	raw, err := w.encodeRange(partition, r)
	if err != nil {
		return err
	}
	keys := extension.StaleKeys{Kind: extension.StaleRange, Partition: w.rawPartition, Key: raw.Start, End: raw.End}
	p.plane.Send(extension.Invalidation{
		Relation: p.schema.name,
		Tables:   []extension.StaleTable{{Name: p.schema.name, Schema: p.keys, Keys: []extension.StaleKeys{keys}}},
	})
	return p.plane.Flush(ctx)
}

// plainKeySchema returns that of a table that is not in SQL.
func plainKeySchema[P, K any]() string {
	keys, _ := new(schema[P, K, []byte]).describe()
	return keys
}

// acceptPublishers lets a SQL table take a publisher's keys, if they are sure to have its bytes.
func (t *Table[P, K, V]) acceptPublishers() {
	if s := t.schema; isPlain(s.partition, s.sql.partition) && isPlain(s.key, s.sql.key) {
		t.untyped.AcceptKeys(plainKeySchema[P, K]())
	}
}

// isPlain reports whether a SQL table encodes T as any other table does.
func isPlain[T any](inSQL *plan.Plan[T], fields boundFields) bool {
	var sample, spare T
	switch v := reflect.ValueOf(&sample).Elem(); {
	case len(fields) == 0:
		return v.Type() == reflect.TypeFor[struct{}]()
	case fields[0].column.converter.ConvertsItself(v.Type()) || fields[0].column.fold != nil:
		return false
	case v.CanInt():
		v.SetInt(1)
	case v.CanUint():
		v.SetUint(1)
	case v.Kind() == reflect.String:
		v.SetString("A")
	default:
		return false
	}
	// A direction, a tag or a column's type changes the bytes of every value, and so of the sample.
	plain, err := plan.ForKey[T]()
	if err != nil {
		return false
	}
	want, err := plain.Append(nil, &sample, &spare, 1)
	got, errInSQL := inSQL.Append(nil, &sample, &spare, 1)
	return err == nil && errInSQL == nil && bytes.Equal(got, want)
}
