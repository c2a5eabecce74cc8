package paths

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A write is one on its way through a database.
//
// The database runs the statements, and reports the rows that it has changed while it still has their
// locks. The write becomes pending on those rows in every path, and only then commits. So of two
// writes to a row, the later finds the earlier either pending or in the cache, and if it is pending,
// both forget the row. That takes no key locks, which could deadlock with the database's own.
//
// Nothing else is stored. A key or a range that was asked for and not reported has no lock, so
// another writer may be adding a row there: it is forgotten.
type write struct {
	*Database
	request extension.Write
	asked   []mutation.Mutation // none for an insert, whose keys only the database knows
	written []*Table            // the tables of the request
	paths   []*Table            // those, and the other paths over their rows
	// visibleFrom is when snapshots began to see the last of the mutations in a write buffer, or zero.
	visibleFrom mvcc.Seq

	tx      extension.Transaction // while it is open
	effects extension.Effects
	keys    map[address]*keyState
	ranges  map[address][]keyspan.Span // that were asked for, by partition
	stored  []pathMutation             // what the write does to keys and ranges
	emptied []*Table                   // the paths in which it may change any row
}

// Write makes some mutations, whose keys the caller has locked and whose observers it has told. request
// says how, and gets its other fields from here. Write returns the row of an insert.
func (d *Database) Write(ctx context.Context, mutations []mutation.Mutation, request extension.Write) (inserted relation.Mutation, err error) {
	w := d.newWrite(mutations, request)
	if len(w.request.Mutations) == 0 {
		return inserted, nil
	}
	defer w.close()
	if len(w.written) > 0 && w.written[0].link.HasFeed() {
		err = w.throughFeed(ctx)
	} else {
		err = w.throughCache(ctx)
	}
	if errors.Is(err, extension.ErrNotCacheable) {
		for _, t := range w.written {
			t.InvalidateAll()
		}
	}
	return w.effects.Inserted, err
}

// throughFeed leaves it to the feed to bring the changes, and to tell the observers.
func (w *write) throughFeed(ctx context.Context) error {
	err := w.written[0].link.Write(ctx, func() error {
		if err := w.begin(ctx); err != nil {
			return err
		}
		return w.commit(ctx)
	})
	if errors.Is(err, extension.ErrConflict) {
		w.forgetAsked()
	}
	return err
}

func (w *write) throughCache(ctx context.Context) error {
	w.request.Paths = namesOf(w.paths)
	w.request.FindAffected = true
	// The snapshots that are open get their source snapshot before the write takes a connection and locks.
	if err := w.prepareSnapshots(ctx, cmp.Or(w.visibleFrom, w.cache.Snapshots.Now())); err != nil {
		return err
	}
	if err := w.begin(ctx); err != nil {
		w.forgetAsked() // the database may have refused because the cache is wrong
		return err
	}
	n := observe.NewNotice()
	defer n.End()
	p := w.cache.Ops.NewUnlockedPlan(w.plan(n))
	defer p.Release()
	if !p.Empty() {
		before, err := p.Begin(w.prepare != nil)
		if err == nil {
			err = w.prepareSnapshots(ctx, before)
		}
		if err != nil {
			w.close() // before any observer runs
			return err
		}
	}
	defer w.unsettle()()
	outcome := inflight.Unknown
	defer func() { w.end(n, p, outcome) }()
	err := w.commit(ctx)
	if err == nil {
		outcome = inflight.Written
	}
	return err
}

func (w *write) begin(ctx context.Context) error {
	return callSource(func() (err error) {
		w.tx, w.effects, err = w.Begin(ctx, w.request)
		return err
	})
}

func (w *write) commit(ctx context.Context) error {
	defer w.close()
	return callSource(func() error { return w.tx.Commit(ctx) })
}

// close ends the transaction, if one is open.
func (w *write) close() {
	if tx := w.tx; tx != nil {
		w.tx = nil
		tx.Close()
	}
}

// end publishes the write and puts it into the cache. It also runs after a failed commit, which may have
// taken effect.
func (w *write) end(n *observe.Notice, p *inflight.Plan, outcome inflight.Outcome) {
	w.emptyAffected(n) // a path may have opened since, and loaded rows from before the commit
	var copies []pathMutation
	shared := slices.ContainsFunc(w.paths, func(t *Table) bool { return t.link.HasBackplane() })
	if shared || p.Conflicted() {
		copies = w.copies()
	}
	if shared {
		all := slices.Concat(w.stored, copies)
		for _, t := range w.emptied {
			all = append(all, t.whole())
		}
		publish(w.paths, all)
	}
	w.publishAffected()
	w.land(p, outcome)
	w.forgetCopies(copies)
}

func (d *Database) newWrite(mutations []mutation.Mutation, request extension.Write) *write {
	w := &write{Database: d, request: request}
	w.request.Mutations = mutation.Export(mutations)
	var last *table.Info
	for _, m := range mutations {
		w.visibleFrom = max(w.visibleFrom, m.VisibleFrom)
		if m.Table != last {
			w.addPaths(m.Table)
		}
		last = m.Table
	}
	if !request.Insert {
		w.asked = mutations
	}
	return w
}

func (w *write) addPaths(written *table.Info) {
	for _, t := range w.pathsOver(written.Relation) {
		if !slices.Contains(w.paths, t) {
			w.paths = append(w.paths, t)
		}
		if t.Info == written && !slices.Contains(w.written, t) {
			w.written = append(w.written, t)
		}
	}
}

func (w *write) prepareSnapshots(ctx context.Context, before mvcc.Seq) error {
	if w.prepare == nil {
		return nil
	}
	return w.prepare(ctx, before)
}

func callSource(f func() error) error {
	if err := call.Guard(f); err != nil {
		return fmt.Errorf("rowcache: write to the source: %w", err)
	}
	return nil
}

func (w *write) forgetAsked() {
	p := w.cache.Ops.NewPlan(w.asked)
	defer p.Release()
	w.land(p, inflight.Unknown)
}

// land puts a plan into the cache. No snapshot opens meanwhile, so each sees all of the write or none.
func (w *write) land(p *inflight.Plan, outcome inflight.Outcome) {
	if !p.Atomic() || len(w.emptied) > 0 {
		w.cache.Snapshots.HoldOff()
		defer w.cache.Snapshots.Allow()
	}
	open := p.Apply(outcome) == nil
	for _, t := range w.emptied {
		open = open && w.cache.Ops.InvalidateTable(t.ID)
	}
	if !open {
		w.cache.Close() // the cache is closing, and no shard may serve the old rows once this returns
	}
}
