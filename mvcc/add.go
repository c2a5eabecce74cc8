package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// simpleVersion returns a partition's only version, if that holds nothing but rows and the change may go into it.
func (c *change) simpleVersion(partition ref) ref {
	v := c.newest(partition)
	if ver := c.version(v); ver.older != 0 || ver.sparse || ver.dated || c.timeline.Separates(ver.stamp, c.stamp) {
		return 0
	}
	return v
}

// add is a whole operation: it adds a key on which there is no claim, so it has nothing to hide, replace or merge.
// That is most writes to a cache. v is a [change.simpleVersion] for a row whose name needs no alias, or
// zero for the static entry of a new, bare partition.
func (c *change) add(v ref, pt *point, value []byte, state record.Flags) (need arena.Need) {
	s, bare := c.Store, v == 0
	flags := state | c.deadlineFlags(pt.Table, state, bare, bare) | s.stampFlag(pt.key)
	size := pt.name.Size(len(value), flags)
	c.begin(pt.Table)
	var entry ref
	locatorSize := 0
	if state == record.Present && c.counts.identify != nil {
		locatorSize = locatorBytes(len(pt.Key) + len(pt.key))
		if need = s.arena.Reserve(size, locatorSize); need == 0 {
			entry = s.arena.Alloc(arena.Row, size)
		}
	} else {
		entry, need = s.arena.ReserveRow(size)
	}
	if need != 0 {
		return need
	}
	c.writeEntry(entry, &pt.name, value, flags)
	s.noteWritten(entry)
	if flags&record.Stamped != 0 {
		s.recs.SetField(entry, record.Stamped, uint64(c.stamp))
	}
	if bare {
		c.counts.Partitions++
		c.counts.Versions++
	} else {
		if ver := s.version(v); ver.latest < c.stamp {
			ver.latest = c.stamp
		}
		s.forest.Add(v, pt.key, entry)
	}
	// This comes last, since the ghosts may still be on their way.
	if !c.sharedSegment {
		c.segment = s.order.Admit(uint64(pt.hash), c.loaded)
	}
	c.unread = !c.loaded && state == record.Present && mirrored(pt.Table)
	c.push(entry)
	s.index.Insert(pt.hash, entry)
	if locatorSize != 0 {
		c.addLocator(entry, locatorSize)
	}
	c.end()
	return 0
}
