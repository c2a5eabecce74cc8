package mvcc

import (
	"bytes"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A piece is what a cursor has just passed: a gap, or the key of an entry.
type piece uint8

const (
	pieceEnd piece = iota
	pieceRow
	pieceAbsent // a key, and perhaps more absent keys after it
	pieceUnknown
)

// A cursor merges the versions that a reader sees. It takes its keys from the base and
// the layer index, however many versions there are. It lasts until the store next changes.
type cursor struct {
	store   *Store
	opts    ReadOptions
	reverse bool
	plain   bool
	dated   bool
	counts  bool // as use (rule 3)
	moves   int  // of all its iterators: a measure of its work

	base   iterator
	layers layerIterator
	gapped gappedLayers

	from, at, end keyspan.Cut // the last piece lay between from and at
	entry         ref         // the entry whose claim it was, or zero
}

// openCursor sets up a zero cursor.
func (s *Store) openCursor(c *cursor, at *location, w *keyspan.Walk, opts ReadOptions, counts bool) {
	lo, hi := w.Rest.Cuts()
	if c.reverse = w.Reverse; c.reverse {
		lo, hi = hi, lo
	}
	c.at, c.end, c.counts = lo, hi, counts
	c.start(s, at, opts)
	if at.bare != 0 && Seq(s.recs.Stamp(at.bare)) <= opts.Seq && len(w.Rest.Start) == 0 {
		c.base.entry = at.bare
	}
}

// start opens the iterators of a cursor whose direction and cuts are set.
func (c *cursor) start(s *Store, at *location, opts ReadOptions) {
	c.store, c.opts = s, opts
	c.plain, c.dated = !mirrored(at.Table) || opts.HeldOnly, dated(at.Table)
	if at.record == 0 {
		return
	}
	base, newest := s.versions(at.record).base, s.newest(at.record)
	if s.version(base).stamp > opts.Seq {
		return
	}
	seesAll := s.version(newest).stamp <= opts.Seq
	c.counts = c.counts && seesAll
	c.open(&c.base, base, s.seekByIndex(base, at, c.at))
	if base != newest && s.version(s.version(base).newer).stamp <= opts.Seq {
		c.layers.partition = at.record
		c.layers.seesAll = seesAll
		c.gapped.unopened = s.gappedFrom(newest)
		c.seekLayers(c.at)
	}
}

func (c *cursor) direction() int {
	if c.reverse {
		return -1
	}
	return 1
}

// between returns two of the cursor's cuts in key order.
func (c *cursor) between(first, second keyspan.Cut) (lo, hi keyspan.Cut) {
	if c.reverse {
		return second, first
	}
	return first, second
}

func (c *cursor) beyondEnd(key []byte) bool { return c.end.Below(key) != c.reverse }

// nearest returns the next key, and where it has entries: nowhere, if there is none.
func (c *cursor) nearest() (key []byte, inBase, inLayers bool) {
	if c.layers.entry == 0 {
		return c.base.key, c.base.entry != 0, false
	}
	order := 1
	if c.base.entry != 0 {
		order = bytes.Compare(c.base.key, c.layers.key) * c.direction()
	}
	if order < 0 {
		return c.base.key, true, false
	}
	return c.layers.key, order == 0, true
}

// edge returns the cut at which the cursor comes to a key, or its end if that is first.
func (c *cursor) edge(key []byte, exists bool) (cut keyspan.Cut, isEnd bool) {
	if !exists || c.beyondEnd(key) {
		return c.end, true
	}
	return keyspan.Cut{Key: key, After: c.reverse}, false
}

// next passes one piece. Continuous gaps are no pieces of their own.
func (c *cursor) next() piece {
	key, inBase, inLayers := c.nearest()
	edge, isEnd := c.edge(key, inBase || inLayers)
	c.from, c.at, c.entry = c.at, edge, 0
	if (!c.base.continuous || c.dated) && !c.plain && !keyspan.NoneBetween(c.between(c.from, edge)) && !c.relyOnGap() {
		return pieceUnknown
	}
	if isEnd {
		c.useNext(&c.base)
		return pieceEnd
	}
	c.from, c.at.After = edge, !c.reverse
	found := c.passKey(inBase, inLayers)
	if found == pieceUnknown && c.plain {
		return pieceAbsent
	}
	return found
}

// relyOnGap reports whether any version knows the gap just passed (rule 1), and that has not expired.
func (c *cursor) relyOnGap() bool {
	if c.base.continuous && c.noted(c.base.expires) {
		return true
	}
	if it := c.gapped.last(); it != nil && c.covers(it) && (!c.dated || c.noted(it.expires)) {
		return true
	}
	// A layer may know the gap for longer than the base does. While the base's deadline
	// has not passed, only the newest few are worth asking.
	latest := Deadline(0)
	layers := allLayers
	if c.base.continuous {
		if latest = c.base.expires; !latest.Passed(c.store.readTime(&c.opts)) {
			layers = len(c.gapped.few)
		}
	}
	if it := c.coveringLayer(0, layers); it != nil {
		return c.relyOn(max(latest, it.expires))
	}
	return c.base.continuous && c.relyOn(latest)
}

func (c *cursor) relyOn(gap Deadline) bool { return !c.dated || c.store.relyOn(&c.opts, gap) }

// passKey takes the newest claim on the next key (rule 2).
func (c *cursor) passKey(inBase, inLayers bool) piece {
	s := c.store
	entry := ref(0)
	if inLayers {
		entry = c.passLayerKey()
	}
	if inBase {
		if entry == 0 {
			entry = c.base.entry
		}
		c.advance(&c.base)
	}
	// Only an entry that the hash index does not lead to can lie under a newer gap.
	if c.layers.partition != 0 && (entry == 0 || !s.recs.At(entry).Has(record.Indexed)) {
		if it := c.coveringLayer(entry, allLayers); it != nil {
			if !c.relyOn(it.expires) {
				return pieceUnknown
			}
			c.skipHidden(it, inLayers)
			return pieceAbsent
		}
	}
	if entry == 0 {
		if c.base.continuous && c.relyOn(c.base.expires) {
			return pieceAbsent
		}
		return pieceUnknown
	}
	c.entry = entry
	if c.counts {
		s.use(entry)
	}
	switch r := s.recs.At(entry); {
	case !r.Has(record.Known) || !s.relyOnEntry(&c.opts, entry):
		return pieceUnknown
	case r.Has(record.Present):
		return pieceRow
	}
	return pieceAbsent
}
