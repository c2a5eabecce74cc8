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
	table *core
	keys  extension.KeySchema
	plane extension.Backplane
}

// NewPublisher returns one for the tables with a name. P and K must be their very types: a table
// that has others forgets all its rows at each call. So does a SQL table, unless each of P and
// K is struct{}, or stands for one ascending column as an integer or as text with one spelling.
func NewPublisher[P, K any](backplane rowcache.Backplane, name string) (*Publisher[P, K], error) {
	t := newCore[P, K, []byte](name)
	if err := t.compile(untypedCodec{}); err != nil {
		return nil, err
	}
	plane := extension.BackplaneOf(backplane)
	if plane == nil {
		return nil, t.explain("make a publisher", errors.New("the backplane is nil, or was never opened"))
	}
	return &Publisher[P, K]{t, extension.KeySchemaOf(t.keySchema, ""), plane}, nil
}

// Invalidate is [Table.Invalidate] in each cache on the backplane. Call it after the commit. It
// returns once its message is acknowledged, or else [rowcache.ErrNotPublished]. Concurrent calls
// share a message. The other access paths of a SQL table forget all their rows.
func (p *Publisher[P, K]) Invalidate(ctx context.Context, partition P, r Range[K]) error {
	w := p.table.borrow()
	defer w.release()
	raw, err := w.encodeRange(plan.VarOf(&partition), r.untyped())
	if err != nil {
		return err
	}
	keys := extension.StaleKeys{Kind: extension.StaleRange, Partition: w.rawPartition, Key: raw.Start, End: raw.End}
	p.plane.Send(extension.Invalidation{
		Relation: p.table.name,
		Tables:   []extension.StaleTable{{Name: p.table.name, Schema: p.keys, Keys: []extension.StaleKeys{keys}}},
	})
	return p.plane.Flush(ctx)
}

// acceptPublishers lets a SQL table take a publisher's keys, if they are sure to have its bytes.
func (t *core) acceptPublishers() {
	if isPlain(t.types.partition, t.partition, t.sql.partition) && isPlain(t.types.key, t.key, t.sql.key) {
		t.untyped.AcceptKeys(t.types.plainKeySchema())
	}
}

// isPlain reports whether a SQL table encodes a type as any other table does.
func isPlain(t *plan.Type, inSQL *plan.Plan, fields boundFields) bool {
	sample, spare := t.New(), t.New()
	switch v := t.Value(sample); {
	case len(fields) == 0:
		return v.Type() == reflect.TypeFor[struct{}]()
	case fields[0].column.Type.ConvertsItself(v.Type()) || isFolded(&fields[0].column):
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
	plain, err := plan.ForKey(t)
	if err != nil {
		return false
	}
	want, err := plain.Append(nil, sample, spare, 1)
	got, errInSQL := inSQL.Append(nil, sample, spare, 1)
	return err == nil && errInSQL == nil && bytes.Equal(got, want)
}
