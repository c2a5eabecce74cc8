package typed

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A core is a typed table, whatever its types. The compiler makes the methods of a generic type anew
// for each set of types, in every package that so much as names it. So those only take the addresses
// of their arguments, and leave the work to the core.
type core struct {
	untyped               *rowcache.Table
	reads                 *read.Table // of untyped
	name                  string      // for messages; in SQL, the table's, whatever the cache calls it
	types                 types
	partition, key, value *plan.Plan
	stored                *plan.Plan    // of the partition as the cache has it, which is no tuple in most maps
	rows                  *plan.RowPlan // may be nil
	load                  loadFunc      // of a map, if a Get may give it the caller's key
	keyFields             *keyFields    // nil unless the value repeats columns of the partition or key
	pool                  percpu.Pool[scratch]

	layout                 table.Layout
	keySchema, valueSchema string // as in [rowcache.TableOptions]

	// These are nil unless the table is in SQL.
	sql      *binding
	relation *sqlTable

	local          bool // its writes reach no source, so it has no use for a row that it cannot cache
	loaderNeedsKey bool // see [callersKeys]
}

// types is what a core knows of P, K and V.
type types struct {
	partition, key, value, row, lookup *plan.Type

	// The fields of a [Row] and a [Lookup], but for the first of each.
	rowValue, lookupKey, lookupValue, lookupFound plan.Offset

	// callLoader calls the function of a GetOrLoad, and leaves the encoding of its value in the scratch.
	callLoader func(context.Context, *scratch, *loadCall) (found bool, err error)
}

func newCore[P, K, V any](name string) *core {
	t := &core{name: name, types: types{partition: plan.TypeFor[P](), key: plan.TypeFor[K](), value: plan.TypeFor[V](), callLoader: callLoader[P, K, V]}}
	t.types.locate(plan.TypeFor[Row[K, V]](), plan.TypeFor[Lookup[P, K, V]]())
	t.pool.Init()
	return t
}

func (t *types) locate(row, lookup *plan.Type) {
	offset := func(of *plan.Type, name string) plan.Offset {
		f, _ := of.FieldByName(name)
		return plan.Offset(f.Offset)
	}
	t.row, t.lookup = row, lookup
	t.rowValue = offset(row, "Value")
	t.lookupKey, t.lookupValue, t.lookupFound = offset(lookup, "Key"), offset(lookup, "Value"), offset(lookup, "Found")
}

func (t *types) newEntry() entryVars { return entryVars{t.partition.New(), t.key.New(), t.value.New()} }

func (t *types) clear(e entryVars) {
	t.partition.Clear(e.partition)
	t.key.Clear(e.key)
	t.value.Clear(e.value)
}

// plainKeySchema returns that of a table that is not in SQL.
func (t *types) plainKeySchema() string {
	return plan.Describe(t.partition.Type) + ", " + plan.Describe(t.key.Type)
}

// compile makes the plans of a table that is not in SQL.
func (t *core) compile(codec untypedCodec) (err error) {
	if t.partition, err = plan.ForKey(t.types.partition); err != nil {
		return t.explain("the partition type", err)
	}
	if t.key, err = plan.ForKey(t.types.key); err != nil {
		return t.explain("the key type", err)
	}
	if t.value, t.valueSchema, err = valuePlan(t.types.value, codec); err != nil {
		return t.explain("the value type", err)
	}
	t.keySchema = t.types.plainKeySchema()
	t.stored = t.partition
	return nil
}

func (t *core) open(cache *rowcache.Cache, name string, o rowcache.TableOptions) (err error) {
	if cache == nil {
		return t.explain("open", errors.New("the cache is nil"))
	}
	_, isLoader := o.Source.(extension.CacheAside)
	t.local = isLoader || o.Source == nil
	var inKey, inPartition *plan.Plan
	if f := t.keyFields; f != nil {
		inKey, inPartition = f.key.plan, f.partition.plan
	}
	t.rows = plan.ForRows(t.key, t.value, inKey, inPartition, t.types.rowValue)
	o.KeySchema, o.ValueSchema = t.keySchema, t.valueSchema
	if t.untyped, err = cache.OpenTable(name, o); err == nil {
		t.reads = *sealed.FieldOf(t.untyped)
	}
	return err
}

func (t *core) explain(what string, err error) error {
	return fmt.Errorf("typed: table %q: %s: %w", t.name, what, err)
}
