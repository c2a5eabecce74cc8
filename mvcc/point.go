package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// A point is a key, as the index knows it.
type point struct {
	Partition
	key []byte
	// If the row's name needs an alias, these describe the partition record instead.
	name    record.Name
	hash    index.Hash
	indexed ref
}

func (pt *point) aliased() bool { return pt.name.Form == record.Partition }

// Put writes a row. probe is zero, or was made for this row and has been given to [Store.Warm].
func (s *Store) Put(p Partition, key, value []byte, probe Probe, o WriteOptions) arena.Need {
	// Field by field, since a wide load of narrow stores would wait for all earlier stores.
	var c change
	c.Store, c.stamp = s, s.NoteChange()
	c.Expires, c.Refresh, c.Idle, c.Stale, c.Cold = o.Expires, o.Refresh, o.Idle, o.Stale, o.Cold
	return c.setPoint(p, key, value, record.Present, probe)
}

// overwrite changes a row in place, without touching the tree or the eviction order.
// The value must have the same length, and no snapshot may be open.
func (s *Store) overwrite(pt *point, value []byte, expires Deadline) bool {
	r := s.recs.At(pt.indexed)
	if s.identifies(pt.Table) || !r.Has(record.Present) || int(r.ValueLen) != len(value) || r.Has(record.Expiring) != (expires != 0) ||
		r.Has(record.Refreshing|record.Idling) || s.timeline.Separates(0, Latest) {
		return false
	}
	scratch := s.arena.Scratch(r.Size())
	if scratch == 0 {
		return false
	}
	s.index.Rewrite(pt.hash, pt.indexed, scratch, &pt.name, value, expires)
	s.due = s.due.OrSooner(expires)
	s.use(pt.indexed)
	counts := &s.tables[slot(pt.Table)]
	counts.Insertions++
	counts.Removals++
	return true
}

// setPoint is a whole operation: it makes a claim on one key.
func (c *change) setPoint(p Partition, key, value []byte, state record.Flags, probe Probe) arena.Need {
	s := c.Store
	if probe.Hash == 0 {
		probe.Hash = s.hash(p, key)
		s.Warm(probe)
		s.order.Prefetch(uint64(probe.Hash))
	}
	var pt point
	pt.Table, pt.Key, pt.key, pt.hash = p.Table, p.Key, key, probe.Hash
	pt.name.Table = p.Table
	pt.name.Prefix, pt.name.Key, pt.name.Form = p.first(key)
	partitionHash := pt.hash
	if len(key) > 0 && !pt.aliased() {
		_, probe = s.index.Route(p.Table, p.Key, nil, 1)
		partitionHash = probe.Hash
	}
	head := s.index.FindPartition(partitionHash, p.Table, p.Key)
	put := state == record.Present && !pt.aliased()
	switch {
	case head == 0:
		if len(key) == 0 && (put || mirrored(p.Table)) {
			return c.add(0, &pt, value, state)
		}
	case s.isBare(head):
		if len(key) == 0 {
			pt.indexed = head
		}
	default:
		pt.indexed = s.index.Find(pt.hash, &pt.name)
		if pt.indexed == 0 && put && len(key) > 0 {
			if v := c.simpleVersion(head); v != 0 {
				return c.add(v, &pt, value, state)
			}
		}
	}
	if pt.indexed != 0 && put && !c.loaded && s.overwrite(&pt, value, c.Expires) {
		return 0
	}
	return c.claimPoint(&pt, s.locationOf(pt.Partition, partitionHash, head), value, state)
}

// claimPoint is setPoint for a key on which there may be a claim already.
func (c *change) claimPoint(pt *point, at location, value []byte, state record.Flags) arena.Need {
	s, p, key, how := c.Store, pt.Partition, pt.key, &c.write
	if s.dropNotFound(&at) && len(key) == 0 {
		pt.indexed = 0
	}
	plainDelete := state == record.Absent && !mirrored(p.Table)
	if plainDelete && at.record == 0 && (at.bare == 0 || len(key) > 0) {
		return 0
	}
	if len(key) == 0 && at.empty() {
		return c.add(0, pt, value, state)
	}
	bare := len(key) == 0 && at.record == 0 && !s.timeline.Separates(Seq(s.recs.Stamp(at.bare)), how.stamp)
	flags := state | s.stampFlag(key) | how.deadlineFlags(p.Table, state, len(key) == 0, bare)
	size := pt.name.Size(len(value), flags)
	recordSize := 0
	if pt.aliased() {
		size = p.entrySize(key, len(value), flags)
	}
	if !bare {
		recordSize = at.recordSize()
	}
	locatorSize := s.locatorSize(p, key, state)
	if bare && plainDelete {
		s.dropBare(at.bare, removed)
		return 0
	}
	if need := s.arena.Reserve(size, recordSize, locatorSize); need != 0 {
		return need
	}
	c.begin(p.Table)
	c.unread = !how.loaded && state == record.Present && mirrored(p.Table)
	if !how.sharedSegment && !plainDelete && s.order.KeepsGhosts() && !bare {
		hash := uint64(pt.hash)
		if pt.aliased() {
			hash = s.historyHash(p, key)
		}
		c.segment = s.order.Admit(hash, c.loaded)
	}
	if bare {
		c.addLocator(c.replaceBare(&at, &pt.name, value, flags), locatorSize)
	} else {
		v := c.writable(&at)
		if state == record.Present || dated(p.Table) || !c.deleteOutright(v, pt) {
			c.addLocator(c.setEntry(v, pt, value, flags), locatorSize)
		}
		if state != record.Present || len(key) == 0 { // an ordinary row leaves nothing to prune
			c.prune(v)
		}
	}
	c.end()
	return 0
}

func (c *change) replaceBare(at *location, name *record.Name, value []byte, flags record.Flags) ref {
	c.dropLocatorOf(at.bare)
	row := c.newEntry(name, value, flags)
	c.noteWritten(row)
	c.recs.SetField(row, record.Stamped, max(uint64(c.stamp), c.recs.Stamp(at.bare)))
	c.order.Replace(at.bare, row)
	c.order.Touch(row)
	c.index.Replace(at.hash, at.bare, row)
	c.free(at.bare, removed)
	return row
}

// setEntry puts a row or an absent key into the newest version, and returns it. An absent
// key may have been merged away.
func (c *change) setEntry(v ref, pt *point, value []byte, flags record.Flags) ref {
	key, name, hash, hidden := pt.key, &pt.name, pt.hash, pt.indexed
	if pt.aliased() {
		name = new(c.entryName(v, key))
		hash = c.index.Hash(name)
		hidden = c.index.Find(hash, name)
	}
	if hidden != 0 {
		c.dropLocatorOf(hidden)
	}
	entry := c.newEntry(name, value, flags)
	c.noteWritten(entry)

	old := hidden
	pos := tree.Pos{}
	if hidden == 0 || c.version(v).older != 0 {
		var exact bool
		if pos, exact = c.forest.Seek(v, key); exact {
			old = c.forest.At(pos)
		} else {
			old = 0
		}
	}
	if hidden != 0 && c.ordered(hidden) {
		c.segment = max(c.segment, c.order.SegmentOf(hidden))
	}
	c.enqueue(entry)
	if old != 0 {
		c.replaceEntry(v, old, entry)
	} else {
		c.place(v, pos, entry)
	}
	if hidden != 0 && !c.sharedSegment {
		c.use(entry)
	}
	if hidden != 0 {
		c.index.Replace(hash, hidden, entry) // rule 2
	} else {
		c.index.Insert(hash, entry)
	}
	if old != 0 {
		c.discard(old, removed)
	}
	c.mergeMarkers(v, entry)
	return entry
}
