package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// The operations here add a key on which there is no claim, so they have nothing to hide,
// replace or merge. That is most writes to a cache.

// addBare is a whole operation: it adds a partition that has only a static entry.
func (c *change) addBare(p Partition, hash index.Hash, value []byte, state record.Flags) arena.Need {
	var name record.Name
	name.Table, name.Form, name.Key = p.Table, record.Static, p.Key
	flags := state | c.stampFlag(nil) | c.deadlineFlags(p.Table, state, true, true)
	row, need := c.addEntry(&name, hash, value, flags)
	if need != 0 {
		return need
	}
	if flags&record.Stamped != 0 {
		c.recs.SetField(row, record.Stamped, uint64(c.stamp))
	}
	c.counts.Partitions++
	c.counts.Versions++
	c.end()
	return 0
}

// simpleVersion returns a partition's only version, if that holds nothing but rows and the change may go into it.
func (c *change) simpleVersion(p Partition) ref {
	partition := c.index.FindPartition(c.hash(p, nil), p.Table, p.Key)
	if partition == 0 {
		return 0
	}
	v := c.newest(partition)
	if ver := c.version(v); ver.older != 0 || ver.sparse || ver.dated || c.timeline.Separates(ver.stamp, c.stamp) {
		return 0
	}
	return v
}

// addRow is a whole operation: it adds a row, whose name needs no alias, to a [change.simpleVersion].
func (c *change) addRow(v ref, p Partition, key, value []byte, hash index.Hash) arena.Need {
	var name record.Name
	name.Table = p.Table
	name.Form = record.Form(len(p.Key))
	name.Prefix = p.Key
	name.Key = key
	row, need := c.addEntry(&name, hash, value, record.Present|c.deadlineFlags(p.Table, record.Present, false, false))
	if need != 0 {
		return need
	}
	if ver := c.version(v); ver.latest < c.stamp {
		ver.latest = c.stamp
	}
	c.forest.Add(v, key, row)
	c.end()
	return 0
}

// addEntry begins the change, and puts a new entry into the index and the eviction order.
func (c *change) addEntry(name *record.Name, hash index.Hash, value []byte, flags record.Flags) (entry ref, need arena.Need) {
	s := c.Store
	size := name.Size(len(value), flags)
	present := flags&record.Present != 0
	c.begin(name.Table)
	locatorSize := 0
	if present && c.counts.identify != nil {
		locatorSize = locatorBytes(len(name.Prefix) + len(name.Key))
		if need = s.arena.Reserve(size, locatorSize); need == 0 {
			entry = s.arena.Alloc(arena.Row, size)
		}
	} else {
		entry, need = s.arena.ReserveAndAlloc(arena.Row, size)
	}
	if need != 0 {
		return 0, need
	}
	c.writeEntry(entry, name, value, flags)
	s.noteWritten(entry)
	s.index.Insert(hash, entry)
	if locatorSize != 0 {
		c.addLocator(entry, locatorSize)
	}
	if !c.sharedSegment {
		c.admit(uint64(hash))
	}
	c.unread = !c.loaded && present && mirrored(name.Table)
	c.push(entry)
	return entry, 0
}
