package rowcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"weak"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// OpenTable returns the table with a name, and creates it at the first call.
// Later calls must give the same options, and the first call's functions stay. Their schemas may
// differ only if the table has a source.
//
// A snapshot that is older than the table gets [ErrSnapshotTooOld] for it if the table has a feed. It also
// does if the table has a source, and some open snapshot predates the drop of a table with a source.
func (c *Cache) OpenTable(name string, o TableOptions) (*Table, error) {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	if c.life.Closed() {
		return nil, ErrClosed
	}
	schema := table.Schema{Keys: o.KeySchema, Values: o.ValueSchema}
	t := c.tables[name]
	err := o.check()
	switch {
	case err != nil:
	case t == nil:
		t, err = c.newTable(name, o)
	case t.info.Dropped.Load():
		err = errors.New("it is still being dropped")
	case !t.has(o) || t.queries != nil || o.Queries != nil:
		err = errors.New("it is already open with another source or other options")
	case t.info.Conflicts(schema), schema.Keys != "" && !t.info.Layout.Equal(*sealed.FieldOf(&o)):
		err = errors.New("it is already open with other types")
	}
	if err != nil {
		return nil, fmt.Errorf("rowcache: open table %q: %w", name, err)
	}
	t.info.AddSchema(schema)
	c.tables[name] = t
	return t, nil
}

func (t *Table) has(o TableOptions) bool {
	return t.backend.is(o.Source) && o.WriteBehind == (t.buffer != nil) && o.timing() == t.info.Given &&
		(o.TTLOf != nil) == (t.info.TTLOf != nil) && (o.OnEvict != nil) == (t.listener != nil) && (o.OnRefused != nil) == (t.onRefused != nil) &&
		t.link.Backplane() == extension.BackplaneOf(o.Backplane)
}

func (c *Cache) newTable(name string, o TableOptions) (*Table, error) {
	t := &Table{cache: c, ops: &c.ops, slot: c.usedSlots, onRefused: o.OnRefused, queries: o.Queries}
	path, err := describePath(name, o.Source)
	if err != nil {
		return nil, err
	}
	if len(c.freeSlots) == 0 && t.slot == mvcc.MaxTables {
		return nil, fmt.Errorf("a cache holds at most %d", mvcc.MaxTables)
	}
	if t.link, err = c.newLink(name, o, path); err != nil {
		return nil, err
	}
	if last := len(c.freeSlots) - 1; last >= 0 {
		t.slot, c.freeSlots = c.freeSlots[last], c.freeSlots[:last]
	} else {
		c.usedSlots++
	}
	t.info = table.Info{Name: name, Mirrored: o.Source != nil, Layout: *sealed.FieldOf(&o)}
	t.info.Lifetime = table.NewLifetime(o.timing(), o.origin(t.link.HasFeed()), o.TTLOf)
	t.info.ID = mvcc.NewTable(t.slot, t.info.Kind(t.info.Mirrored))
	t.info.Relation, t.info.Identify = path.Relation, path.Identify
	t.info.StableName = cmp.Or(path.StableName, name)
	t.info.Init(c.options.Shards)
	t.observers.Init()
	if o.Source != nil {
		t.mirror(o.Source)
	}
	t.chooseStrategy(o)
	if o.StaleIfError > 0 {
		c.ops.Each(func(o *shard.Owner) { o.Store().SetGrace(t.info.ID, t.info.Grace()) })
	}
	if o.OnEvict != nil {
		t.listen(o.OnEvict)
	}
	t.info.AddSchema(table.Schema{Keys: o.KeySchema}) // before any write can publish its keys
	if o.Source != nil {
		t.join()
	}
	t.prepareReads(o)
	return t, nil
}

// describePath returns the zero Path unless the source is a database.
func describePath(name string, source Source) (path extension.Path, _ error) {
	provider, ok := source.(extension.Provider)
	switch {
	case !ok:
		return path, nil
	case extension.HasOwnWrite(provider):
		return path, fmt.Errorf("%T embeds a SQL source and has its own Write, which the cache would not call, "+
			"since it needs the database's transaction; remove the method, and use Table.Observe or wrap the driver", source)
	}
	return extension.DatabaseOf(provider).Path(name), nil
}

// join makes a new table hear of changes. A feed must find the path as soon as it has the table,
// and a write that finds the path must be able to publish its keys.
func (t *Table) join() {
	b := t.backend
	if t.link.HasBackplane() {
		t.link.Join(t.target(), b.sender, t.local)
		b.publishing.Add(t.link)
	}
	if b.database != nil {
		t.path = b.database.Join(t.target(), t.link, t.buffer != nil)
	}
	if t.link.HasFeed() {
		t.link.Join(t.target(), b.sender, t.local)
	}
}

func (t *Table) mirror(source Source) {
	c := t.cache
	t.backend = c.useBackend(source)
	// The source may have had writes since the open snapshots opened, through a dropped table, of
	// which no shard has a record.
	if c.snapshots.Separates(0, c.droppedAt) {
		c.ops.RefuseSnapshots(t.info.ID)
	}
}

// prepareReads comes last, when the table has all that its readers need.
func (t *Table) prepareReads(o TableOptions) {
	r, b := &t.reads, t.backend
	*r = read.Table{Table: t.target(), Ops: t.ops, Timeline: t.cache.snapshots.Timeline, Life: t.cache.life, Buffer: t.buffer, Link: t.link, Path: t.path}
	r.Init()
	*sealed.FieldOf(t) = r
	if o.RefreshAfter > 0 || o.StaleIfError > 0 {
		r.Refresher = expiry.NewRefresher(r.Life, r.Timeline, r.Reload)
	}
	if b == nil {
		return
	}
	r.Source = b
	r.Snapshots = b.snapshots
	r.Latency = table.NewLatencies()
	r.Rows, _ = b.source.(extension.RowReader)
	if bulk, ok := b.source.(extension.BulkReader); ok && bulk.ReadsInBulk() {
		r.Bulk = bulk
	} else if db := b.database; db != nil && reflect.TypeOf(b.source) == reflect.PointerTo(db.SourceType()) {
		r.Bulk = db
	}
}

func (t *Table) listen(onEvict func(Eviction)) {
	c := t.cache
	t.listener = observe.NewListener(c.life.Context, t.info.Name, c.budget.Memory()/64, &c.lostEvictions, func(partition, key, value []byte, expired bool) {
		onEvict(Eviction{Entry{partition, key, value}, expired})
	})
	c.sweeper.Listeners.Add(t.listener)
	c.ops.Each(func(o *shard.Owner) { o.Store().Listen(t.info.ID, t.listener.On(o)) })
}

// openTables returns the tables in the order of their names.
func (c *Cache) openTables() []*Table {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	return slices.SortedFunc(maps.Values(c.tables), func(a, b *Table) int { return cmp.Compare(a.info.Name, b.info.Name) })
}

// Name returns the name that the table was opened with.
func (t *Table) Name() string { return t.info.Name }

// Drop frees all that the table holds, and its name. It leaves the source alone.
// Calls on the table, also through snapshots, then return [ErrClosed], except Drop.
//
// It waits for the writes that are on their way to the source, and flushes a write-behind
// table. If that fails, the writes go on, and the table keeps its name until another Drop
// succeeds.
//
// A dropped table counts towards the limit of 16,384 tables until it is garbage collected.
func (t *Table) Drop(ctx context.Context) error {
	c := t.cache
	if err := c.life.Ready(ctx); err != nil {
		return err
	}
	if !t.invalidateAll(func() { t.info.Dropped.Store(true) }) {
		return ErrClosed
	}
	// The next table of this name would not know of a write that is on its way to the source.
	// Such a write may be waiting for room in the buffer, and then adds to that.
	if t.backend != nil {
		err := t.flush(ctx)
		if err == nil {
			err = c.life.Await(ctx, t.observers.Barrier())
		}
		if err = cmp.Or(err, t.flush(ctx)); err != nil {
			return err
		}
	}
	if !t.freeName() {
		return nil
	}
	return t.retire()
}

func (t *Table) flush(ctx context.Context) error {
	if t.buffer == nil {
		return nil
	}
	return t.buffer.Flush(ctx)
}

// freeName takes the table out of its cache, and reports whether the cache still had it.
func (t *Table) freeName() bool {
	c := t.cache
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	had := c.tables[t.info.Name] == t
	if had {
		delete(c.tables, t.info.Name)
		if t.backend != nil {
			c.droppedAt = c.snapshots.Now()
			t.path.Leave()
			t.backend.publishing.Remove(t.link)
			t.link.Leave()
		}
	}
	return had
}

// retire frees the table's number once the table is unreachable. A Get does not check for a drop before its
// lookup, so with a number that was reused sooner it could find another table's row.
func (t *Table) retire() error {
	t.ops.Each(func(o *shard.Owner) { o.Store().ResetTable(t.info.ID) })
	if t.listener != nil {
		t.listener.Stop()
		t.cache.sweeper.Listeners.Remove(t.listener)
	}
	cache := weak.Make(t.cache)
	runtime.AddCleanup(t, func(slot int) {
		if c := cache.Value(); c != nil {
			c.tablesMu.Lock()
			defer c.tablesMu.Unlock()
			c.freeSlots = append(c.freeSlots, slot)
		}
	}, t.slot)
	if t.backend == nil {
		return nil
	}
	return t.cache.releaseBackend(t.backend)
}

// usable returns why the table serves no more calls, if there is a reason.
func (t *Table) usable() error { return t.info.Usable(t.cache.life) }
