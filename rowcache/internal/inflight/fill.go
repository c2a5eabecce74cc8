package inflight

import (
	"bytes"
	"slices"
	"sync"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A filler stores the rows of a load, in stretches between the keys that it must skip.
type filler struct {
	rest    keyspan.Walk // what comes after the stretch under way
	filling mvcc.Filling
	rows    rowbuf.Rows // of that stretch
	active  bool        // there is one
	since   mvcc.Seq    // the rows have been true since then
}

var fillers = sync.Pool{New: func() any { return new(filler) }}

// avoid ends the stretch under way if a write has begun on any of the keys that it has left.
func (f *filler) avoid(spans keyspan.Set) {
	if f.active && spans.Overlaps(f.filling.Rest()) {
		f.rest.Reset(keyspan.Span{Start: f.filling.Rest().Start, End: bytes.Clone(f.rest.Rest.End)}, false)
		f.active = false
	}
}

// nextStretch starts on the next keys that are not skipped, and reports whether there are any.
func (l *Load) nextStretch() bool {
	f, p := l.filler, &l.Page
	l.skipped = keyspan.Union(l.skipped)
	for !f.rest.Done && !f.active {
		stretch := f.rest.Rest
		skipped, skips := keyspan.Set(l.skipped).FirstIn(stretch)
		if skips {
			stretch.End = skipped.Start
		}
		if f.active = !skips || !bytes.Equal(stretch.Start, skipped.Start) && !stretch.Empty(); f.active {
			f.rows = p.Within(stretch)
			f.filling.Reset(stretch, &f.rows, p.Reverse, l.options)
			f.filling.Deadlines = l.rows
		}
		f.rest.Done = !skips
		if skips {
			_, hi := skipped.Cuts()
			f.rest.Advance(hi)
		}
	}
	return f.active
}

// prepare sets the deadlines of the source's rows and announces them. It may call the user's code, so it
// runs outside the shard.
func (l *Load) prepare() error {
	if l.Announce == nil && l.Page.Table.TTLOf == nil {
		l.finishTiming()
		return nil
	}
	return call.Guard(func() error {
		l.finishTiming()
		if l.Announce != nil {
			l.announced = l.Announce(&l.Page)
		}
		return nil
	})
}

func (l *Load) finish() {
	if end := l.announced; end != nil {
		// The readers may have returned, so nobody is left to hear of a panic.
		defer func() {
			_ = call.Guard(func() error {
				end()
				return nil
			})
		}()
	}
	if l.Err == ErrUnsynced { //nolint:errorlint // a source's error may wrap anything
		l.answerUnsynced()
		l.ctx.release()
		return
	}
	if p := &l.Page; p.Span.IsPoint() {
		if l.Probe == (mvcc.Probe{}) {
			_, l.Probe = l.tracker.Store.Seed().Route(p.Table.ID, p.Partition, p.Span.Start, 1)
		}
		l.tracker.Store.Warm(l.Probe)
	}
	for l.state != finished && l.tracker.Change(l) { //nolint:revive // the condition is the work
	}
	l.tracker.group.sweeper.Schedule(l.options.Expires.OrSooner(l.options.Idle).OrSooner(l.soonestRow))
	l.ctx.release()
}

// Run takes the load some steps towards its end.
func (l *Load) Run(o *shard.Owner) {
	if !l.Page.Table.Mirrored {
		l.storeAsWrite(o)
		return
	}
	steps := invariants.Limit(stepsPerMessage)
	if l.state == reading && l.Backlog != nil {
		l.reviewOverlay()
	}
	if l.state == reading && l.Err == nil && len(l.moves) > 0 {
		l.Err = l.applyMoves()
	}
	if l.state == reading && l.Err == nil && !l.storeAtOnce(o) {
		l.overlay.Apply(&l.Page)
		l.state = forgetting
		l.filler = fillers.Get().(*filler)
		l.filler.rest.Reset(l.Page.Span, false)
	}
	for ; l.state == forgetting; steps-- {
		switch {
		case len(l.ops.pending) == 0 || l.filler.rest.Done:
			l.startStoring(o)
		case steps == 0:
			return
		default:
			l.tracker.ForgetPending(o, l.ops.Partition, &l.filler.rest)
		}
	}
	for f := l.filler; l.state == storing && l.Keep && (f.active || l.nextStretch()); steps-- {
		if l.Keep = !l.Page.Table.Dropped.Load() && (!l.options.Cold || o.HasRoom(f.filling.NextSize())); !l.Keep {
			break
		}
		if steps <= 0 {
			return
		}
		had := f.filling.Stored()
		o.Done(o.Store().Fill(l.ops.Partition, &f.filling, f.since, o.MaxRow()))
		f.active, steps = !f.filling.Done(), steps-(f.filling.Stored()-had)/2 // a row of a run is half a step
	}
	// An expired row must not stand in for a failing source, once a reader has had a newer one.
	for done := l.state != storing || l.Keep || l.options.Cold || l.Page.Table.StaleIfError == 0; !done; steps-- {
		if steps <= 0 {
			return
		}
		var need arena.Need
		done, need = o.Store().Forget(l.ops.Partition, l.Page.Span)
		done = o.Done(need) && done
	}
	l.end()
}

// storeAtOnce stores one key that nothing else has touched, and reports whether it did.
func (l *Load) storeAtOnce(o *shard.Owner) bool {
	p := &l.Page
	alone := len(l.ops.loads) == 1 && len(l.ops.pending) == 0 && len(l.skipped) == 0 && l.overlay.Bytes == 0 && len(l.moves) == 0
	if !alone || !p.Span.IsPoint() || !l.Keep || l.Anew || l.options.Cold || p.Rows.Size() > o.MaxRow() || p.Table.Dropped.Load() ||
		l.tracker.group.snapshots.Separates(0, mvcc.Latest) {
		return false
	}
	o.Prepare(l.Probe)
	return o.Done(o.Store().FillPoint(l.ops.Partition, p.Span.Start, &p.Rows, l.Probe, l.pointOptions()))
}

func (l *Load) startStoring(o *shard.Owner) {
	t, p, f := l.tracker, &l.Page, l.filler
	l.state, f.since = storing, 0
	f.rest.Reset(p.Span, false)
	if l.Anew {
		// The caller has said that the rows have changed, so the open snapshots must not see these.
		now := t.Store.NoteChange()
		t.changes.Record(p.Table.ID, l.ops.hash, keyspan.Set{p.Span.Clone()}, snapshot.Change{Landed: now, Visible: now, Invalidated: now})
	}
	if t.group.snapshots.Separates(0, mvcc.Latest) {
		t.noteLoaded(p.Table, l.ops.hash)
		f.since, _ = p.Table.Departures.Last()
		for keys, c := range t.changes.Changes(p.Table.ID, l.ops.hash) {
			if keys.Overlaps(p.Span) {
				f.since = max(f.since, c.Visible)
			}
		}
	}
	l.supersedeEarlier()
	for i := 0; p.Rows.Size() > o.MaxRow() && i < p.Rows.Len(); i++ {
		if key, value := p.Rows.At(i); len(key)+len(value) > o.MaxRow() {
			p.Table.Count(t.Number, table.RowTooLarge)
		}
	}
}

// supersedeEarlier keeps an earlier load that is slower from replacing these rows by older ones.
func (l *Load) supersedeEarlier() {
	for _, other := range l.ops.loads[:slices.Index(l.ops.loads, l)] {
		if l.Keep && (other.closed.Load() || !other.fresh()) {
			other.skip(keyspan.Set{l.Page.Span.Clone()})
		}
	}
}

func (l *Load) end() {
	if f := l.filler; f != nil {
		if !l.Keep || slices.ContainsFunc(l.skipped, l.Page.Span.Overlaps) && l.closed.Load() {
			l.Page.Table.Count(l.tracker.Number, table.LoadNotKept)
		}
		f.rows = rowbuf.Rows{}
		f.active = false
		l.filler = nil
		fillers.Put(f)
	}
	l.ops.loads = remove(l.ops.loads, l)
	l.state = finished
	l.tracker.closeIfIdle(l.ops)
	if l.done != nil {
		close(l.done)
	}
}
