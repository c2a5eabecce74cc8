package mvcc

import (
	"bytes"
	"math"
	"slices"
	"sort"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// prefetchBytes is the most of each row that a run asks for in advance. In a
// longer row, the processor sees by itself what comes next.
const prefetchBytes = 256

// shortRun is the most rows that are quicker to pass one by one.
const shortRun = 2

// copyRun is the fast path of a scan: up to most ordinary rows of one leaf of the base,
// up to the next key of a layer. It stops at anything else, and returns how many rows
// it has copied.
func (c *cursor) copyRun(out *rowbuf.Rows, most, sizeLimit int) int {
	s, l, step := c.store, &c.base, c.direction()
	if l.version == 0 || l.entry == 0 {
		return 0
	}
	first := s.recs.At(l.entry)
	if !first.Has(record.Present) || first.Form == record.Static || !c.plain && !l.continuous || c.dated && !c.noted(l.expires) {
		return 0
	}
	run := s.forest.Run(l.pos, c.reverse)
	if c.layers.partition != 0 {
		if run = c.beforeLayers(run); len(run) == 0 {
			return 0
		}
	}
	goesOn := most > len(run)
	run = c.leading(run, min(most, len(run)))
	if goesOn {
		s.forest.PrefetchParent(l.pos)
	}
	s.recs.Mem.View().PrefetchMark(l.entry)
	s.recs.Mem.PrefetchBlocks(run, c.reverse, min(first.Size(), prefetchBytes))
	if goesOn {
		s.forest.PrefetchBeside(l.pos, step)
	}
	if run = c.copyOrdinary(c.withinEnd(run), sizeLimit-out.Size(), out); len(run) == 0 {
		return 0
	}
	l.pos = l.pos.Skip((len(run) - 1) * step)
	c.load(l)
	c.at = keyspan.Cut{Key: l.key, After: !c.reverse}
	c.advance(l)
	return len(run)
}

// leading returns the n entries of a run that the cursor comes to first.
func (c *cursor) leading(run []ref, n int) []ref {
	if c.reverse {
		return run[len(run)-n:]
	}
	return run[:n]
}

// nth returns the entry of a run that the cursor comes to after n others.
func (c *cursor) nth(run []ref, n int) ref {
	if c.reverse {
		return run[len(run)-1-n]
	}
	return run[n]
}

// beforeLayers cuts off the entries that a layer may hide.
func (c *cursor) beforeLayers(run []ref) []ref {
	s := c.store
	// No gap of a layer starts or ends before the next key, so the first row speaks for all.
	if (c.gapped.opened > 0 || c.gapped.unopened != 0) && !s.recs.At(c.base.entry).Has(record.Indexed) {
		return nil
	}
	reached := func(n int) bool { return bytes.Compare(s.recs.Key(c.nth(run, n)), c.layers.key)*c.direction() >= 0 }
	switch {
	case c.layers.entry == 0:
		return run
	case reached(min(shortRun, len(run)-1)):
		return nil
	}
	return c.leading(run, sort.Search(len(run), reached))
}

// withinEnd cuts off the entries beyond the cursor's end, and a static row.
func (c *cursor) withinEnd(run []ref) []ref {
	if c.reverse && !c.store.ordered(run[0]) {
		run = run[1:]
	}
	beyond := func(n int) bool { return c.beyondEnd(c.store.recs.Key(c.nth(run, n))) }
	if c.end.Top || c.end.Bottom() || !beyond(len(run)-1) {
		return run
	}
	return c.leading(run, sort.Search(len(run)-1, beyond))
}

// copyOrdinary appends the rows of [cursor.ordinary], and returns them. Mostly that is the
// whole run, so it tries that first.
func (c *cursor) copyOrdinary(run []ref, room int, out *rowbuf.Rows) []ref {
	if len(run) == 0 {
		return nil
	}
	s, wanted := c.store, record.Present|record.Continuous
	if c.plain {
		wanted = record.Present
	}
	var marks *region.View
	if c.counts && s.order.MarksOnly() {
		marks = s.recs.Mem.View()
	}
	var extents []rowbuf.Extent
	if s.recs.At(run[0]).Has(record.Expiring) {
		extents = c.copyUnexpired(run, wanted, room, marks, out)
	} else {
		extents = s.recs.CopyRows(run, wanted|record.Expiring, wanted, room, marks, out)
	}
	if extents == nil {
		if run = c.ordinary(run, room); len(run) == 0 {
			return nil
		}
		extents = s.recs.CopyRows(run, 0, 0, math.MaxInt, marks, out)
	}
	if c.reverse {
		slices.Reverse(extents)
	}
	for n := 0; c.counts && marks == nil && n < len(run); n++ {
		s.order.Touch(c.nth(run, n))
	}
	return run
}

// copyUnexpired is [record.Records.CopyRows] for rows with deadlines. If the read can rely on the
// soonest, it can on all.
func (c *cursor) copyUnexpired(run []ref, wanted record.Flags, room int, marks *region.View, out *rowbuf.Rows) []rowbuf.Extent {
	s := c.store
	rows, gaps, ok := s.recs.Soonest(run, wanted)
	if !ok || gaps.Before(rows) && !c.noted(gaps) {
		return nil
	}
	expires, due := c.opts.Expires, c.opts.Due
	if !s.relyOn(&c.opts, rows) {
		return nil
	}
	extents := s.recs.CopyRows(run, 0, 0, room, marks, out)
	if extents == nil {
		c.opts.Expires, c.opts.Due = expires, due
	}
	return extents
}

// ordinary returns the leading entries of a run that are rows, have not expired, have
// nothing unknown between them, and take about so much room.
func (c *cursor) ordinary(run []ref, room int) []ref {
	s, n := c.store, 0
	for ; n < len(run) && room > 0; n++ {
		// The entry whose flag and deadline are those of the gap that leads to this one.
		entry, gap := c.nth(run, n), c.nth(run, n)
		if c.reverse {
			gap = c.nth(run, max(n-1, 0))
		}
		r := s.recs.At(entry)
		known := n == 0 || c.plain || s.recs.At(gap).Has(record.Continuous) && (!c.dated || c.noted(s.gapExpires(c.base.version, gap)))
		if !known || !r.Has(record.Present) || !s.relyOnEntry(&c.opts, entry) {
			break
		}
		room -= int(r.KeyLen) + int(r.ValueLen)
	}
	return c.leading(run, n)
}

// noted reports whether a gap is unexpired and would lower neither opts.Expires nor opts.Due. If
// it would, only the slow path can tell whether the read relies on that gap.
func (c *cursor) noted(expires Deadline) bool {
	return c.plain || !expires.Before(c.opts.Expires) && !c.opts.Aging.dueOf(expires).Before(c.opts.Due) && c.store.relyOn(&c.opts, expires)
}
