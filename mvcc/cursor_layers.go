package mvcc

import (
	"bytes"
	"math"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// A layerIterator is a cursor's place in the layer index: at the next key that has an
// entry which the reader sees.
type layerIterator struct {
	partition  ref // zero if the reader sees no layer
	seesAll    bool
	first, pos tree.Pos // of the key's newest entry, and of the newest that the reader sees
	entry      ref      // at pos, or zero at the end
	key        []byte
	hidden     int // keys passed under a newer gap since the last jump
}

// seekLayers moves the layer iterator to the first key past a cut.
func (c *cursor) seekLayers(cut keyspan.Cut) {
	s, partition := c.store, c.layers.partition
	var pos tree.Pos
	if cut.After {
		pos = s.seekLayers(partition, cut.Key, 0)
	} else if !cut.Top {
		pos = s.seekLayers(partition, cut.Key, Latest)
	}
	if c.reverse {
		pos = c.firstOfKey(s.before(partition, pos))
	}
	c.loadLayers(pos)
}

// firstOfKey goes back from a key's last place in the layer index to its first.
func (c *cursor) firstOfKey(last tree.Pos) tree.Pos {
	s := c.store
	if entry := s.forest.At(last); entry != 0 && s.hasKey(s.forest.Prev(last), s.recs.Key(entry)) {
		return s.seekLayers(c.layers.partition, s.recs.Key(entry), Latest)
	}
	return last
}

// followingKey returns the first place of the key that comes after the layer iterator's.
func (c *cursor) followingKey() tree.Pos {
	s, l := c.store, &c.layers
	if c.reverse {
		return c.firstOfKey(s.forest.Prev(l.first))
	}
	if next := s.forest.Next(l.pos); !s.hasKey(next, l.key) {
		return next
	}
	return s.seekLayers(l.partition, l.key, 0)
}

// loadLayers moves the layer iterator to a key's first place, and on past the keys that
// were written only after the reader's time.
func (c *cursor) loadLayers(first tree.Pos) {
	s, l := c.store, &c.layers
	for skipped := 1; ; skipped++ {
		c.moves++
		l.first, l.pos, l.entry = first, first, s.forest.At(first)
		if l.entry == 0 {
			return
		}
		l.key = s.recs.Key(l.entry)
		if l.seesAll || s.stampOf(l.entry) <= c.opts.Seq {
			return
		}
		if s.hasKey(s.forest.Next(first), l.key) {
			if pos := s.seekLayers(l.partition, l.key, c.opts.Seq); s.hasKey(pos, l.key) {
				l.pos, l.entry = pos, s.forest.At(pos)
				return
			}
		}
		if c.beyondEnd(l.key) {
			l.entry = 0
			return
		}
		var jumped bool
		if first, jumped = c.jump(s.version(c.base.version).newer, keyspan.Cut{Key: l.key, After: !c.reverse}, skipped); !jumped {
			first = c.followingKey()
		}
	}
}

// jump returns the first place in the layer index of the nearest key past a cut, among the
// visible layers from v up. That takes a search in each of them, so it declines unless
// the caller has skipped enough keys one by one to make it worthwhile.
func (c *cursor) jump(v ref, cut keyspan.Cut, skipped int) (first tree.Pos, ok bool) {
	if skipped&(skipped-1) != 0 {
		return first, false
	}
	s, end := c.store, v
	for layers := 0; end != 0 && s.version(end).stamp <= c.opts.Seq; end = s.version(end).newer {
		layers++
		if layers/skipped > skipped {
			return first, false
		}
	}
	var nearest iterator
	for ; v != end; v = s.version(v).newer {
		it := iterator{version: v}
		c.position(&it, s.seek(v, cut))
		if it.entry != 0 && (nearest.entry == 0 || bytes.Compare(it.key, nearest.key)*c.direction() < 0) {
			nearest = it
		}
	}
	if nearest.entry != 0 {
		first = s.seekLayers(c.layers.partition, nearest.key, Latest)
	}
	return first, true
}

// passLayerKey advances the layer iterator, and returns the newest entry with a claim on
// the key that it was at, or zero if all are dummies.
func (c *cursor) passLayerKey() (entry ref) {
	s, l := c.store, &c.layers
	for entry = l.entry; entry != 0 && !s.recs.At(entry).Has(record.Known); {
		c.moves++
		if c.counts {
			s.use(entry)
		}
		entry = 0
		if next := s.forest.Next(l.pos); s.hasKey(next, l.key) {
			l.pos, entry = next, s.forest.At(next)
		}
	}
	c.loadLayers(c.followingKey())
	return entry
}

// skipHidden moves the cursor over older entries that lie under the gap of an iterator.
func (c *cursor) skipHidden(it *iterator, inLayers bool) {
	l := &c.layers
	if inLayers {
		l.hidden++
		if first, ok := c.jump(it.version, c.at, l.hidden); ok {
			l.hidden = 0
			c.loadLayers(first)
		}
	}
	// The gap's own bound is in the layer index, so the gap reaches at least this far.
	c.at, _ = c.edge(l.key, l.entry != 0)
	c.advanceTo(&c.base, c.at)
}

// gappedLayers is a cursor's iterators over the visible layers that have continuous
// gaps, newest first. Each is opened, and later advanced, only when its gaps matter.
type gappedLayers struct {
	few      [3]iterator
	more     []iterator
	opened   int
	unopened ref // the next layer of the chain
	covering int // the iterator that last covered a piece
}

func (g *gappedLayers) at(i int) *iterator {
	if i < len(g.few) {
		return &g.few[i]
	}
	return &g.more[i-len(g.few)]
}

func (g *gappedLayers) last() *iterator {
	if g.opened == 0 {
		return nil
	}
	return g.at(g.covering)
}

// openGapped opens one more iterator, if there is a visible layer newer than a stamp.
func (c *cursor) openGapped(stamp Seq) bool {
	s, g := c.store, &c.gapped
	for g.unopened != 0 && s.version(g.unopened).stamp > stamp {
		v := g.unopened
		c.moves++
		g.unopened = s.layer(v).olderGapped
		if s.version(v).stamp > c.opts.Seq {
			continue
		}
		if g.opened >= len(g.few) {
			g.more = append(g.more, iterator{})
		}
		c.open(g.at(g.opened), v, s.seek(v, c.from))
		g.opened++
		return true
	}
	return false
}

const allLayers = math.MaxInt

// coveringLayer returns the newest layer with a continuous gap over the piece just passed,
// or nil. It asks at most so many, and given an entry with a claim, only those newer than that.
func (c *cursor) coveringLayer(entry ref, most int) *iterator {
	s, g := c.store, &c.gapped
	if g.opened == 0 && g.unopened == 0 {
		return nil
	}
	var stamp Seq
	if entry != 0 && s.recs.At(entry).Has(record.Known) {
		stamp = s.stampOf(entry)
	}
	for i := 0; i < most && (i < g.opened || c.openGapped(stamp)) && s.version(g.at(i).version).stamp > stamp; i++ {
		if it := g.at(i); c.covers(it) {
			g.covering = i
			return it
		}
	}
	return nil
}

// covers reports whether an iterator's version has a continuous gap over the piece just passed.
func (c *cursor) covers(it *iterator) bool {
	c.moves++
	c.advanceTo(it, c.from)
	if !it.continuous || c.stopsBefore(it, c.at) {
		return false
	}
	c.useNext(it)
	return true
}
