package rowcache

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

// publish queues the keys of some changes, which are all that has changed in some tables. It
// waits for nothing, so a writer can call it with its locks.
func publish(tables []*Table, changes []Mutation) {
	tables = slices.DeleteFunc(slices.Clone(tables), func(t *Table) bool { return t.membership == nil })
	for len(tables) > 0 {
		first := tables[0]
		v, changed := first.invalidation(), false
		tables = slices.DeleteFunc(tables, func(t *Table) bool {
			if t.membership.relation != v.Relation {
				return false
			}
			keys, whole := staleKeys(t.info.Name, changes)
			if changed = changed || whole || len(keys) > 0; !whole {
				v.Tables = append(v.Tables, extension.StaleTable{Name: t.info.StableName, Schema: t.keySchema(), Keys: keys})
			}
			return true
		})
		if changed {
			first.membership.plane.Send(v)
		}
	}
}

// invalidation returns one of all the table's rows, in all its paths.
func (t *Table) invalidation() extension.Invalidation {
	return extension.Invalidation{Relation: t.membership.relation, Sender: t.backend.sender}
}

func (t *Table) publishAll() {
	if t.membership != nil {
		t.membership.plane.Send(t.invalidation())
	}
}

func staleKeys(table string, changes []Mutation) (keys []extension.StaleKeys, whole bool) {
	for _, m := range changes {
		switch {
		case m.Table != table:
		case m.Op == OpPut || m.Op == OpDelete:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleRow, Partition: m.Partition, Key: m.Key})
		case m.Op == OpDeleteRange || m.Op == OpInvalidate:
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleRange, Partition: m.Partition, Key: m.Key, End: m.End})
		case m.Op == Op(extension.OpLeave):
			keys = append(keys, extension.StaleKeys{Kind: extension.StaleIdentity, Key: m.Value})
		default:
			return nil, true
		}
	}
	return keys, false
}

// awaitPublished follows a change that has succeeded and given up its locks.
func (t *Table) awaitPublished(ctx context.Context) error {
	if t.membership == nil {
		return nil
	}
	return t.membership.plane.Flush(ctx)
}

// awaitWritten is [Table.awaitPublished] for a write, which a write-behind table publishes later.
func (t *Table) awaitWritten(ctx context.Context) error {
	if t.buffer != nil {
		return nil
	}
	return t.awaitPublished(ctx)
}

// commitAside is the strategy of a map with a backplane. Its caller has changed the database at
// some earlier time, so a change that the cache has heard of lately may be the newer one.
func (t *Table) commitAside(_ context.Context, p *inflight.Plan, all []mutation.Mutation) error {
	publish([]*Table{t}, exportMutations(all, nil))
	// Once the plan is pending, a change that is not yet among the recent ones invalidates it.
	if _, err := p.Begin(false); err != nil {
		return err
	}
	if slices.ContainsFunc(all, func(m mutation.Mutation) bool { return t.membership.recent.Has(m.Partition) }) {
		return t.cache.land(p, inflight.Unknown)
	}
	return t.cache.land(p, inflight.Written)
}
