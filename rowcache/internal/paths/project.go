package paths

import (
	"context"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/link"
)

// A pathMutation is a mutation, with the path that it names.
type pathMutation struct {
	path *Table
	relation.Mutation
}

func (t *Table) whole() pathMutation {
	return pathMutation{t, relation.Mutation{Op: relation.OpInvalidateAll, Table: t.Name}}
}

// project yields what some changes do to the paths that are open when it comes to their relations.
// The values of a feed may be any bytes, and one that does not fit its column empties the path.
func (d *Database) project(changes []relation.Change, ofFeed bool) iter.Seq[pathMutation] {
	return func(yield func(pathMutation) bool) {
		targets := map[relation.Name][]target{}
		var mutations []relation.Mutation
		for _, c := range changes {
			if _, known := targets[c.Relation.Name]; !known {
				targets[c.Relation.Name] = d.targets(c.Relation.Name)
			}
			for _, t := range targets[c.Relation.Name] {
				if p := t.projection; p == nil || ofFeed && p.Fits != nil && !p.Fits(c) {
					mutations = append(mutations[:0], t.whole().Mutation)
				} else {
					mutations = p.Append(mutations[:0], c)
				}
				for _, m := range mutations {
					if !yield(pathMutation{t.Table, m}) {
						return
					}
				}
			}
		}
	}
}

// Mutations yields what a feed's transaction does to the open paths.
func (d *Database) Mutations(changes []relation.Change) iter.Seq[relation.Mutation] {
	return func(yield func(relation.Mutation) bool) {
		for m := range d.project(changes, true) {
			if !yield(m.Mutation) {
				return
			}
		}
	}
}

// Invalidate forgets a range of the table, and its rows in the other paths. If the database cannot say
// where they are in those, it forgets them whole.
func (t *Table) Invalidate(ctx context.Context, partition, start, end []byte) {
	d := t.database
	others := t.Others()
	own := relation.Mutation{Op: relation.OpInvalidate, Table: t.Name, Partition: partition, Key: start, End: end}
	bounded, cancel := context.WithTimeout(ctx, d.cache.Life.Timeout)
	defer cancel()
	var change relation.Change
	err := call.Guard(func() (err error) {
		change, err = d.Locate(bounded, own, namesOf(others))
		return err
	})
	stale := []pathMutation{{t, own}}
	if err == nil {
		stale = slices.AppendSeq(stale, d.project([]relation.Change{change}, false))
		// The caller has said where the row is in its own table.
		stale = append(stale[:1], slices.DeleteFunc(stale[1:], func(m pathMutation) bool { return m.path == t })...)
	} else {
		for _, other := range others {
			stale = append(stale, other.whole())
		}
	}
	publish(append(others, t), stale)
	d.cache.Apply(collect(stale), func() {})
}

// InvalidateAll empties the table and the other paths over its rows.
func (t *Table) InvalidateAll() {
	stale := []pathMutation{t.whole()}
	for _, other := range t.Others() {
		stale = append(stale, other.whole())
	}
	t.database.cache.Apply(collect(stale), func() {})
}

// collect returns a set of changes that were made behind the cache's back.
func collect(stale []pathMutation) *changeset.Set {
	set := &changeset.Set{Outside: true}
	for _, m := range stale {
		set.Add(m.path.Table, m.Mutation)
		if m.Op == relation.OpInvalidateAll {
			m.path.Emptied.Store(true)
		}
	}
	return set
}

// publish tells other instances of some mutations, which are all that has changed in some paths.
func publish(tables []*Table, mutations []pathMutation) {
	var links []*link.Table
	for _, t := range tables {
		if t.link.HasBackplane() {
			links = append(links, t.link)
		}
	}
	if len(links) == 0 {
		return
	}
	plain := make([]relation.Mutation, len(mutations))
	for i, m := range mutations {
		plain[i] = m.Mutation
	}
	link.Publish(links, plain)
}
