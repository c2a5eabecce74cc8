package mvcc

import (
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// An iterator is a cursor's place in one version: in a gap, before its next entry.
type iterator struct {
	version    ref // zero for a bare partition
	pos        tree.Pos
	entry      ref // zero at the end
	key        []byte
	continuous bool
	expires    Deadline // of the gap, if it is continuous
}

// position puts an iterator in the gap before the place above.
func (c *cursor) position(it *iterator, above tree.Pos) {
	c.moves++
	c.enterGap(it, c.store.forest.At(above))
	it.pos = above
	if c.reverse {
		it.pos = c.store.before(it.version, above)
	}
	c.load(it)
}

// open is position for a new iterator. It marks the entry behind, which bounds the first gap.
func (c *cursor) open(it *iterator, v ref, above tree.Pos) {
	s := c.store
	it.version = v
	c.position(it, above)
	switch {
	case !c.counts || !it.continuous:
	case c.reverse:
		s.useEntryOrEnd(v, s.forest.At(above))
	default:
		if behind := s.forest.At(s.before(v, above)); behind != 0 {
			s.use(behind)
		}
	}
}

// useNext marks the next entry, if that bounds a continuous gap.
func (c *cursor) useNext(it *iterator) {
	if c.counts && it.continuous && (it.entry != 0 || !c.reverse) {
		c.store.useEntryOrEnd(it.version, it.entry)
	}
}

// enterGap puts an iterator in the gap before an entry.
func (c *cursor) enterGap(it *iterator, entry ref) {
	it.continuous = c.store.continuous(it.version, entry)
	if c.dated {
		it.expires = c.store.gapExpires(it.version, entry)
	}
}

func (c *cursor) load(it *iterator) {
	if it.entry = c.store.forest.At(it.pos); it.entry != 0 {
		it.key = c.store.recs.Key(it.entry)
	}
}

func (c *cursor) advance(it *iterator) {
	c.moves++
	switch {
	case it.version == 0:
		it.entry = 0
	case c.reverse:
		c.enterGap(it, it.entry)
		it.pos = c.store.forest.Prev(it.pos)
		c.load(it)
	default:
		it.pos = c.store.forest.Next(it.pos)
		c.load(it)
		c.enterGap(it, it.entry)
	}
}

// stopsBefore reports whether an iterator comes to its entry before it comes to a cut.
func (c *cursor) stopsBefore(it *iterator, cut keyspan.Cut) bool {
	return it.entry != 0 && cut.Below(it.key) == c.reverse
}

// advanceTo moves an iterator on to a cut, which is usually near.
func (c *cursor) advanceTo(it *iterator, cut keyspan.Cut) {
	if !c.stopsBefore(it, cut) {
		return
	}
	c.advance(it)
	if c.stopsBefore(it, cut) {
		c.position(it, c.store.seek(it.version, cut))
	}
}
