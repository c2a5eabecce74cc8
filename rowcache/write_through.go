package rowcache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A sourceWrite is a write on its way through a source. A database may store other values than
// it was given, and change other paths. It says so before it commits, and a plan of what it has
// stored then takes the place of the one that was asked for.
type sourceWrite struct {
	cache     *Cache
	backend   *backend
	mutations []mutation.Mutation
	exported  []Mutation
	paths     []*Table
	reported  []extension.Change // by the database, if it has come so far

	asked, stored *inflight.Plan  // stored is nil if there is no difference
	notice        *observe.Notice // of stored
}

// writeThrough makes the write of a plan that has its locks. tx may be nil.
func (c *Cache) writeThrough(ctx context.Context, b *backend, p *inflight.Plan, all []mutation.Mutation, tx *extension.Transaction) error {
	if p.Empty() && tx == nil {
		return nil
	}
	w := &sourceWrite{cache: c, backend: b, mutations: all, exported: exportMutations(all, nil), asked: p}
	if err := w.begin(ctx, p); err != nil {
		return err
	}
	if b.database != nil {
		if w.findPaths(); tx == nil {
			tx = new(extension.Transaction)
		}
		tx.Shared = slices.ContainsFunc(w.paths, func(t *Table) bool { return t.link.HasBackplane() })
		tx.Paths, tx.Prepare = pathNames(w.paths), func(changes []extension.Change) error { return w.replan(ctx, changes) }
	}
	outcome := inflight.Unknown
	var err error
	defer func() {
		if len(b.publishing.Load()) > 0 && !errors.Is(err, extension.ErrConflict) {
			overtaken := w.overtaken(tx)
			w.publish(overtaken)
			defer w.forgetOvertaken(overtaken)
		}
		w.end(outcome, tx)
	}()
	err = b.write(ctx, w.exported, tx)
	if err == nil {
		outcome = inflight.Written
	}
	return err
}

func (w *sourceWrite) begin(ctx context.Context, p *inflight.Plan) error {
	if p.Empty() {
		return nil
	}
	snapshots := w.backend.snapshots
	before, err := p.Begin(snapshots != nil)
	if err == nil && snapshots != nil {
		err = snapshots.Prepare(ctx, before)
	}
	return err
}

func (w *sourceWrite) findPaths() {
	var last *table.Info
	for i := range w.mutations {
		if of := w.mutations[i].Table; of != last && pathNamed(w.paths, of.Name) == nil {
			paths, _ := w.backend.paths.Load(of.Relation)
			w.paths, last = append(w.paths, paths...), of
		}
	}
}

func (w *sourceWrite) replan(ctx context.Context, changes []extension.Change) error {
	if w.reported = changes; w.stored == nil && !w.asked.Empty() && slices.EqualFunc(changes, w.exported, isMutation) {
		return nil
	}
	var set changeset.Set
	for _, change := range changes {
		t, m := pathNamed(w.paths, change.Table), fromExtension(change)
		if t != nil && !t.hasJoined() && m.Op <= OpDelete {
			m.Op, m.End = OpInvalidate, append(slices.Clip(m.Key), 0)
		}
		if m.Op >= OpInvalidateAll {
			return fmt.Errorf("the source has not said which rows of table %q it changes", m.Table)
		}
		if err := addMutation(&set, t, m); err != nil {
			return err
		}
	}
	w.carryOver(set.Mutations())
	w.discardStored()
	w.asked.Withdraw()
	w.stored, w.notice = w.cache.ops.NewUnlockedPlan(set.Mutations()), observe.NewNotice()
	set.Notify(w.notice)
	return w.begin(ctx, w.stored)
}

func isMutation(c extension.Change, m Mutation) bool {
	return Op(c.Op) == m.Op && c.Table == m.Table && bytes.Equal(c.Partition, m.Partition) && bytes.Equal(c.Key, m.Key) &&
		bytes.Equal(c.End, m.End) && bytes.Equal(c.Value, m.Value)
}

// carryOver gives what was stored the TTLs of what was asked for, and its place in a write buffer.
func (w *sourceWrite) carryOver(stored []mutation.Mutation) {
	type row struct {
		table          *table.Info
		partition, key string
	}
	var visibleFrom mvcc.Seq
	ttls := map[row]time.Duration{}
	for _, m := range w.mutations {
		if visibleFrom = max(visibleFrom, m.VisibleFrom); m.OwnTTL || len(ttls) > 0 {
			ttls[row{m.Table, string(m.Partition), string(m.Key)}] = m.TTL
		}
	}
	for i := range stored {
		m := &stored[i]
		if ttl, ok := ttls[row{m.Table, string(m.Partition), string(m.Key)}]; ok && m.Op == mutation.Put {
			m.TTL = ttl
		}
		m.VisibleFrom = visibleFrom
	}
}

func (w *sourceWrite) discardStored() {
	if w.stored != nil {
		p, n := w.stored, w.notice
		w.stored = nil
		p.Release()
		n.End()
	}
}

func (w *sourceWrite) end(outcome inflight.Outcome, tx *extension.Transaction) {
	defer w.discardStored()
	c, p := w.cache, w.asked
	if w.stored != nil {
		p = w.stored
	}
	if c.land(p, outcome) != nil {
		c.pool.Close() // Close is under way, and no shard may serve the old rows once this returns
	}
	if !w.bypassed(tx) {
		return
	}
	for _, t := range w.paths {
		if len(t.otherPaths()) > 0 {
			t.invalidateAll(func() {})
		}
	}
}

// bypassed reports whether a wrapper may have written with no transaction. Then nobody knows what
// has changed in a relation with several paths.
func (w *sourceWrite) bypassed(tx *extension.Transaction) bool {
	return len(w.paths) > 1 && !tx.Taken() && !w.backend.database.Is(w.backend.source)
}

// publish also follows a write that has failed, since that may have committed.
func (w *sourceWrite) publish(overtaken []Mutation) {
	tables, changes := w.paths, w.exported
	if w.backend.database == nil {
		for _, t := range w.backend.publishing.Load() {
			if slices.ContainsFunc(w.mutations, func(m mutation.Mutation) bool { return m.Table == &t.info }) {
				tables = append(tables, t)
			}
		}
	}
	if w.reported != nil {
		changes = make([]Mutation, len(w.reported))
		for i, change := range w.reported {
			changes[i] = fromExtension(change)
		}
	}
	publish(tables, append(slices.Clip(changes), overtaken...))
}

func init() {
	extension.Insert = func(ctx context.Context, table any, row extension.Change, zero []string) (extension.Change, error) {
		t := table.(*Table)
		row, err := t.insert(ctx, row, zero)
		if err == nil {
			err = t.link.AwaitPublished(ctx)
		}
		return row, err
	}
}

// insert takes no lock, since only the database knows the row's keys.
func (t *Table) insert(ctx context.Context, row extension.Change, zero []string) (extension.Change, error) {
	c, tx := t.cache, &extension.Transaction{Insert: true, Zero: zero}
	var b Batch
	b.Put(t, row.Partition, row.Key, row.Value)
	n := observe.NewNotice()
	defer n.End()
	err := cmp.Or(c.life.Ready(ctx), b.check(c))
	switch {
	case err != nil:
	case t.backend == nil || t.backend.database == nil:
		err = fmt.Errorf("rowcache: table %q has no database to choose a row's keys", t.info.Name)
	case t.buffer != nil:
		err = fmt.Errorf("rowcache: table %q is write-behind, and an insert must wait for the database", t.info.Name)
	case t.link.HasFeed():
		err = t.writeToFeed(ctx, b.mutations, tx)
	default:
		if err = t.awaitOtherPaths(ctx); err != nil {
			break
		}
		t.target().Notify(n, nil) // so that a drop or a new path waits for it
		p := c.ops.NewPlan(nil)
		defer p.Release()
		if err = t.usable(); err == nil {
			err = c.writeThrough(ctx, t.backend, p, b.mutations, tx)
		}
	}
	if err == nil && !tx.Taken() {
		err = fmt.Errorf("rowcache: the source of table %q must pass on the context and the mutations that its Write is given", t.info.Name)
	}
	return tx.Row, err
}
