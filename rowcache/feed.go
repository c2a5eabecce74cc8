package rowcache

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/link"
)

// A Follower reads a source's log of transactions, and gives them to a [Feed].
type Follower interface {
	// Sync returns nil once each transaction that a read of the source could have seen
	// before the call has been through [Feed.Apply]. If that cannot be soon, it must
	// return an error: one that wraps [ErrBehind] if it will still bring every transaction.
	// It follows each read and write of the source, so it should be cheap.
	Sync(ctx context.Context) error
	// Lag returns how far behind the source it is, for [Stats].
	Lag() time.Duration
}

// A Feed keeps the tables of one source true to it, whoever writes there.
//
// The cache then stands at one point of the source's log. A read of the source may be
// newer than that, so its rows are neither returned nor stored before the [Follower] has
// caught up, and the transactions until then are laid over them. The
// cache's own writes go to the source, and return once they have come back by the feed.
//
// While a feed is suspended, as it is at first, or paused, reads go through to the source. The
// cache suspends it if the follower's Sync fails. The follower must then resume it.
type Feed struct {
	driver  *link.Feed
	backend *backend
	options atomic.Pointer[FeedOptions]
}

// FeedOptions say how a [Feed] treats its tables. The zero value is what a new feed has.
type FeedOptions struct {
	// MaxReads bounds the reads of the source in flight, so that a suspension does not overwhelm
	// it. Zero means no bound.
	MaxReads int
	// Patience is how long a miss outside a snapshot waits for the follower. It then answers with the
	// source's rows, which are cached once the follower has caught up. Zero means for ever.
	Patience time.Duration
	// Read, if set, replaces the source's Read, but not its snapshots'. If its query has itself shown that the
	// follower has applied all that the query could see, it sets synced, and so saves a Sync.
	Read func(ctx context.Context, table string, partition []byte, r Range, synced *bool) iter.Seq2[Row, error]
	// Admit, if set, is called as each table opens or resumes. With an error, the table is suspended. It
	// runs under a lock, so it must neither wait nor call the feed or the cache.
	Admit func(table string) error
}

// OpenFeed returns a suspended feed for the tables that mirror a source. The name is for [Stats].
// A source's first feed must come before the first [Cache.OpenTable] with that source. Once a feed is
// closed, another can take its tables over.
func (c *Cache) OpenFeed(name string, source Source, follower Follower) (*Feed, error) {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	if c.life.Closed() {
		return nil, ErrClosed
	}
	driver, err := c.openFeed(name, source, follower)
	if err != nil {
		return nil, fmt.Errorf("rowcache: open feed %q: %w", name, err)
	}
	f := &Feed{driver: driver, backend: c.useBackend(source)}
	f.SetOptions(FeedOptions{})
	f.backend.feed.Store(f)
	return f, nil
}

func (c *Cache) openFeed(name string, source Source, follower Follower) (*link.Feed, error) {
	switch {
	case source == nil || follower == nil:
		return nil, errors.New("it needs a source and a follower")
	case !reflect.ValueOf(source).Comparable():
		return nil, fmt.Errorf("a source of type %T cannot be recognized again: use a pointer", source)
	}
	if b := c.backendOf(source); b != nil && b.feed.Load() != nil {
		return c.links.OpenFeed(name, follower, b.feed.Load().driver)
	}
	for _, t := range c.tables {
		if t.backend.is(source) {
			return nil, fmt.Errorf("table %q already mirrors the source: open the feed first", t.info.Name)
		}
	}
	return c.links.OpenFeed(name, follower, nil)
}

// SetOptions replaces the feed's options. Reads that are under way keep the old ones.
func (f *Feed) SetOptions(o FeedOptions) {
	f.driver.SetOptions(o.MaxReads, o.Patience, o.Admit, f.backend.prepareSnapshots())
	f.options.Store(&o)
}

// Apply takes a transaction that the source has committed, and that every read of the
// source from now on will see. Call it in the order of the commits. Rows change in place,
// so that ranges stay continuous, and a snapshot sees all of it or none.
//
// Tables that are suspended or not open on the feed's source are ignored, as is everything while
// the feed is suspended. A mutation that makes no sense is an error, and suspends it. A transaction
// that names some access paths of a SQL table empties the others.
func (f *Feed) Apply(mutations []Mutation) error {
	var all []relation.Mutation
	named := map[string]bool{}
	for _, m := range mutations {
		if m.Op < OpPut || m.Op > OpInvalidateAll {
			f.Suspend()
			return fmt.Errorf("rowcache: a feed's transaction: a mutation of table %q has the Op %d, which is none", m.Table, m.Op)
		}
		all = append(all, relation.Mutation{Op: relation.Op(m.Op), Table: m.Table, Partition: m.Partition, Key: m.Key, End: m.End, Value: m.Value})
		named[m.Table] = true
	}
	return f.driver.Apply(func(yield func(relation.Mutation) bool) {
		for _, table := range slices.Sorted(maps.Keys(named)) {
			for _, path := range f.backend.database.PathsBeside(table) {
				if !named[path] {
					all = append(all, relation.Mutation{Op: relation.OpInvalidateAll, Table: path})
				}
			}
		}
		slices.Values(all)(yield)
	})
}

// A Change is an insert, an update or a delete of one row of a SQL table.
type Change struct {
	// Table is the name by which the cache has opened the SQL table, or else its full name, as in
	// public.users or "public"."Users". Any other spelling of its name makes the cache forget it.
	Table   string
	Columns []string
	// Unique are the table's unique keys. It must have those that are deferrable; the others spare loads.
	Unique []UniqueKey
	// Old and New have a value for each of the columns, and Old at least those of the primary key. Old is nil
	// for an insert, and New for a delete. If both are, or one has too many values, the cache forgets the table.
	Old, New []ColumnValue
}

type (
	// A ColumnValue has as its Element one element of package key, as a raw table has it for that column.
	// The zero ColumnValue is unknown, and the cache forgets what depends on it. An Element that is
	// malformed, or that its column could not hold, empties each table that needs the column.
	ColumnValue = relation.Value
	// A UniqueKey has some Columns, and says whether it is Deferrable and whether any of them is Nullable.
	UniqueKey = relation.UniqueKey
)

// ApplyChanges is [Feed.Apply] for a follower of a SQL source, which has the old and new rows of SQL
// tables. The cache works out what they do to each open access path.
func (f *Feed) ApplyChanges(changes []Change) error {
	database := f.backend.database
	if database == nil {
		f.Suspend()
		return errors.New("rowcache: the feed's source is no SQL source")
	}
	all := make([]relation.Change, len(changes))
	var r *relation.Relation
	for i, c := range changes {
		if i == 0 || c.Table != changes[i-1].Table || !slices.Equal(c.Columns, changes[i-1].Columns) {
			r = relation.New(database.RelationOf(c.Table), c.Columns...)
			r.Unique = c.Unique
		}
		all[i] = relation.Change{Relation: r, Old: c.Old, New: c.New}
		if c.Old == nil && c.New == nil || max(len(c.Old), len(c.New)) > len(c.Columns) {
			all[i] = relation.AnyChange(r.Name)
		}
	}
	return f.driver.Apply(database.Mutations(all))
}

// Sync returns nil once the cache can serve nothing older than what the source has shown so far.
// Unless reads go through anyway, that takes the follower's Sync. If that fails, it suspends or
// pauses the feed. So it fails only if ctx ends.
func (f *Feed) Sync(ctx context.Context) error {
	_, err := f.driver.Sync(ctx)
	return err
}

// Suspend says that transactions may be missing. The cache stops trusting what it holds of the
// source, as soon as it has told the observers. Open snapshots then return [ErrSnapshotTooOld].
// New ones read from a source snapshot alone.
func (f *Feed) Suspend() { f.driver.Distrust(true) }

// Pause is [Feed.Suspend] for a follower that is only behind. [Feed.Apply] goes on, and the tables keep their rows.
func (f *Feed) Pause() { f.driver.Distrust(false) }

// Suspended reports whether the feed is suspended or paused, and so waits for [Feed.Resume].
func (f *Feed) Suspended() bool { return f.driver.Suspended() }

// Resume makes the cache trust the feed again. After a suspension, it first forgets all that the
// tables hold. It waits for the follower's Sync, so [Feed.Apply] must go on meanwhile. After an
// error, reads still go through.
func (f *Feed) Resume(ctx context.Context) error { return f.driver.Resume(ctx) }

// TrustUntil makes reads go through from a time on, unless it is called again. Each read looks at the
// clock, so this holds in a process that was frozen or on a machine that was suspended. If a read has
// found the time up, the next call pauses the feed.
func (f *Feed) TrustUntil(at time.Time) { f.driver.TrustUntil(at) }

// Tables returns the names of the tables that are open on the feed, sorted.
func (f *Feed) Tables() []string { return f.driver.Tables() }

// SuspendTable is [Feed.Suspend] for one table, which need not be open. [TableStats] shows the cause.
func (f *Feed) SuspendTable(name string, cause error) { f.driver.SuspendTable(name, fmt.Sprint(cause)) }

// ResumeTables is [Feed.Resume] for some tables, with one Sync for all. After an error, only some may have resumed.
func (f *Feed) ResumeTables(ctx context.Context, names ...string) error {
	return f.driver.ResumeTables(ctx, names)
}

// Close suspends the feed for good. Its tables read through until another feed on their source resumes.
// Later calls of Apply and Resume return [ErrClosed], and the others do nothing.
func (f *Feed) Close() error {
	f.driver.Close()
	return nil
}

// Overdue reports whether some feed or backplane is past the time until which it was trusted, or the cache
// is closed. No observer is told of that, so code that keeps what it derives from rows must ask before each use.
// It takes no lock.
func (c *Cache) Overdue() bool { return c.links.Overdue() || c.life.Closed() }
