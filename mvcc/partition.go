package mvcc

import (
	"encoding/binary"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A location is where a partition is held: in a partition record, or bare, or not at all.
type location struct {
	Partition
	hash         index.Hash
	record, bare ref
}

func (p Partition) name(form record.Form) record.Name {
	return record.Name{Table: p.Table, Form: form, Key: p.Key}
}

func (s *Store) find(p Partition) location {
	hash := s.hash(p, nil)
	return s.locationOf(p, hash, s.index.FindPartition(hash, p.Table, p.Key))
}

// locationOf returns the location of a partition, given its hash and the record that heads it, or zero.
func (s *Store) locationOf(p Partition, hash index.Hash, head ref) location {
	if s.isBare(head) {
		return location{Partition: p, hash: hash, bare: head}
	}
	return location{Partition: p, hash: hash, record: head}
}

func (s *Store) isBare(head ref) bool { return head != 0 && s.recs.At(head).Form == record.Static }

func (at *location) empty() bool { return at.record == 0 && at.bare == 0 }

// recordSize returns the bytes that giving the location a partition record takes.
func (at *location) recordSize() int {
	if at.record != 0 {
		return 0
	}
	name := at.name(record.Partition)
	return name.Size(record.AliasBytes, 0)
}

// rowName returns the name of a row. The alias stands for a long partition key.
func (p Partition) rowName(alias, key []byte) record.Name {
	switch {
	case len(key) == 0:
		return p.name(record.Static)
	case len(p.Key) > record.MaxInline:
		return record.Name{Table: p.Table, Form: record.Aliased, Prefix: alias, Key: key}
	}
	return record.Name{Table: p.Table, Form: record.Form(len(p.Key)), Prefix: p.Key, Key: key}
}

// entrySize returns the most bytes that an entry takes.
func (p Partition) entrySize(key []byte, valueLen int, flags record.Flags) int {
	var alias [record.AliasBytes]byte
	name := p.rowName(alias[:], key)
	return name.Size(valueLen, flags)
}

// partitionOf returns the name of a version's partition, in the arena's memory.
func (s *Store) partitionOf(v ref) Partition {
	name := s.recs.Name(s.version(v).partition)
	return Partition{Table: name.Table, Key: name.Key}
}

func (s *Store) entryName(v ref, key []byte) record.Name {
	return s.partitionOf(v).rowName(s.recs.Value(s.version(v).partition), key)
}

func (s *Store) newest(partition ref) ref { return s.versions(partition).newest }

// writable returns the version that the change goes into (rule 4).
func (c *change) writable(at *location) ref {
	if at.record == 0 {
		c.addPartition(at)
	}
	head := c.newest(at.record)
	if c.timeline.Separates(c.version(head).stamp, c.stamp) {
		return c.addVersion(at.record, c.NoteChange())
	}
	c.version(head).latest = max(c.version(head).latest, c.stamp)
	return head
}

// addPartition gives a location a partition record and a first version, which takes
// over the row of a bare partition.
func (c *change) addPartition(at *location) {
	// An alias is never reused, so a reader that holds an old one finds no row.
	c.lastAlias++
	var alias [record.AliasBytes]byte
	binary.LittleEndian.PutUint64(alias[:], c.lastAlias)
	name := at.name(record.Partition)
	partition := c.arena.Alloc(arena.Partition, at.recordSize())
	c.recs.Write(partition, &name, alias[:], record.Present)
	c.versions(partition).newest = 0
	c.index.Insert(at.hash, partition)
	at.record = partition
	if at.bare == 0 {
		c.counts.Partitions++
		c.addVersion(partition, c.stamp)
		return
	}
	c.counts.Versions--
	c.segment = max(c.segment, c.order.SegmentOf(at.bare))
	v := c.addVersion(partition, Seq(c.recs.Stamp(at.bare)))
	c.order.Remove(at.bare)
	c.forest.Insert(v, c.forest.First(v), at.bare)
	c.version(v).sparse = !c.recs.At(at.bare).Has(record.Present)
	at.bare = 0
}

// prune ends a change to a version: it drops the version if that has no claim
// left, and then what the partition no longer needs (rules 6 and 7).
func (c *change) prune(v ref) {
	ver := c.version(v)
	partition := ver.partition
	// An empty base stays while it has layers. They become the base only by merging into it,
	// which takes their entries out of the layer index and drops a plain table's markers.
	isBase := ver.older == 0 && ver.newer != 0
	if c.hasNoClaim(v) && !isBase {
		c.dropVersion(v)
	}
	c.prunePartition(partition)
}

func (c *change) prunePartition(partition ref) {
	head := c.newest(partition)
	if head != 0 && c.version(head).older != 0 {
		return
	}
	if head != 0 && c.hasNoClaim(head) {
		c.dropVersion(head)
		head = 0
	}
	if head == 0 {
		c.index.Remove(c.index.HashOf(partition), partition)
		c.arena.Free(partition)
		c.counts.Partitions--
	} else if static := c.loneStatic(head); static != 0 {
		c.makeBare(head, static)
	}
}

// loneStatic returns a version's static entry, if that is its only claim.
func (s *Store) loneStatic(v ref) ref {
	if s.version(v).continuous {
		return 0
	}
	if only := s.forest.Only(v); only != 0 && s.recs.At(only).Form == record.Static {
		return only
	}
	return 0
}

func (s *Store) makeBare(v, static ref) {
	ver, r := s.version(v), s.recs.At(static)
	partition := ver.partition
	if !r.Has(record.Stamped) && s.timeline.Separates(0, ver.stamp) {
		return
	}
	s.recs.SetField(static, record.Stamped, uint64(ver.stamp))
	r.Set(record.Continuous, false)
	s.forest.Remove(static)
	if s.order.Unmark(static) {
		s.order.Touch(v)
	}
	s.order.Replace(v, static)
	s.arena.Free(v)
	hash := s.index.HashOf(partition)
	if r.Has(record.Indexed) {
		s.index.Remove(hash, partition)
	} else {
		s.index.Replace(hash, partition, static)
	}
	s.arena.Free(partition)
}

// dropBare removes a bare partition. It is a whole operation, so the caller begins no change.
func (s *Store) dropBare(bare ref, why removalCause) {
	s.order.Remove(bare)
	s.dropRow(bare, s.index.HashOf(bare), why)
	s.arena.Free(bare)
}
