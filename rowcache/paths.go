package rowcache

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/shard"
)

// describePath is called with the lock of the tables, before a table is made.
func (c *Cache) describePath(name string, o TableOptions) (path extension.Path, _ error) {
	if db := extension.DatabaseOf(o.Source); db != nil {
		path = db.Path(name)
	}
	if b := c.backendOf(o.Source); b != nil && b.database != nil {
		if others, _ := b.paths.Load(path.Relation); len(others) > 0 && (o.WriteBehind || others[0].buffer != nil) {
			return path, fmt.Errorf("table %q has the same rows, and would not see writes that are buffered, so neither can be write-behind", others[0].Name())
		}
	}
	return path, nil
}

// paths returns the open tables that have the same rows as t, with t itself unless it is dropped.
func (t *Table) paths() (all []*Table) {
	if t.backend != nil && t.backend.database != nil {
		all, _ = t.backend.paths.Load(t.info.Relation)
	}
	return all
}

func (t *Table) otherPaths() []*Table {
	all := t.paths()
	if len(all) == 1 && all[0] == t {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(all), func(other *Table) bool { return other == t })
}

// joinPaths makes a new table one that the writes to its relation change. Those that are under
// way do not know of it. Until they have ended and t.joined is closed, it loads and stores nothing.
func (t *Table) joinPaths() {
	c, others := t.cache, t.paths()
	if t.info.Identify != nil {
		c.ops.Each(func(o *shard.Owner) { o.Store().SetIdentify(t.info.ID, t.info.Identify) })
	}
	if len(others) > 0 && !t.link.HasFeed() {
		t.joined = make(chan struct{})
	}
	t.backend.paths.Store(t.info.Relation, append(slices.Clip(others), t))
	if t.joined == nil {
		return
	}
	var writes []<-chan struct{}
	for _, other := range others {
		if ended := other.observers.Barrier(); !isClosed(ended) {
			writes = append(writes, ended)
		}
	}
	join := func() {
		defer close(t.joined)
		for _, ended := range writes {
			_ = c.life.Await(context.Background(), ended) // a closed cache serves nothing
		}
		c.ops.RefuseSnapshots(t.info.ID) // the shards have no record of what was written since those opened
	}
	if len(writes) == 0 {
		join()
	} else {
		go join()
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (t *Table) hasJoined() bool { return t.joined == nil || isClosed(t.joined) }

func (t *Table) awaitOtherPaths(ctx context.Context) error {
	if t.hasJoined() {
		return nil
	}
	return t.cache.life.Await(ctx, t.joined)
}

// leavePaths is called with the lock of the tables.
func (t *Table) leavePaths() {
	if others := t.otherPaths(); len(others) > 0 {
		t.backend.paths.Store(t.info.Relation, others)
	} else if t.backend.database != nil {
		t.backend.paths.Delete(t.info.Relation)
	}
}

func pathNames(tables []*Table) (names []string) {
	for _, t := range tables {
		names = append(names, t.info.Name)
	}
	return names
}

func pathNamed(tables []*Table, name string) *Table {
	if i := slices.IndexFunc(tables, func(t *Table) bool { return t.info.Name == name }); i >= 0 {
		return tables[i]
	}
	return nil
}

// invalidatePaths is [Table.Invalidate] for a table that has others over its rows. If the source
// cannot say where the rows are in those, it forgets them whole.
func (t *Table) invalidatePaths(ctx context.Context, others []*Table, partition []byte, r Range) error {
	c, changes := t.cache, changeset.Set{Outside: true}
	own := extension.Change{Op: extension.OpInvalidate, Table: t.info.Name, Partition: partition, Key: r.Start, End: r.End}
	bounded, cancel := context.WithTimeout(ctx, c.options.SourceTimeout)
	defer cancel()
	var stale []extension.Change
	err := call.Guard(func() (err error) {
		stale, err = t.backend.database.Stale(bounded, own, pathNames(others))
		return err
	})
	err = errors.Join(err, addMutation(&changes, t, fromExtension(own)))
	told := []Mutation{fromExtension(own)}
	for _, change := range stale {
		told = append(told, fromExtension(change))
		err = errors.Join(err, addMutation(&changes, pathNamed(others, change.Table), fromExtension(change)))
	}
	if err == nil {
		publish(append(slices.Clip(others), t), told)
	} else {
		publish([]*Table{t}, told)
	}
	for i := 0; err != nil && i < len(others); i++ {
		changes.InvalidateAll(others[i].target())
	}
	n := observe.NewNotice()
	defer n.End()
	changes.Notify(n)
	c.snapshots.HoldOff()
	defer c.snapshots.Allow()
	if !changes.Apply(&c.ops) {
		return ErrClosed
	}
	return t.usable()
}
