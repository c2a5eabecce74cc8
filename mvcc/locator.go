package mvcc

import (
	"bytes"
	"encoding/binary"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/directory"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// An Identify appends the identity of a row: what it keeps when its partition or key changes.
// It runs as the owner, and must keep none of its arguments.
//
// In a table that has one, each current row has a locator, which comes and goes with it. That is a
// record in the index and in no eviction order. Its key is a hash of the identity, its value the
// row's partition and key, and its Link one more than the length of the partition.
// It takes 36 bytes, those keys, and a slot of the index.
type Identify func(dst, partition, key, value []byte) []byte

// SetIdentify makes the rows of an empty table findable by [Store.Locate]. If the function's
// answers change, [Store.ForgetTable] must follow.
func (s *Store) SetIdentify(t Table, f Identify) { s.table(t).identify = f }

// SetDirectory makes an empty store list its locators in a directory that it shares with others.
func (s *Store) SetDirectory(d *directory.Directory, number int) { s.directory, s.number = d, number }

// AppendHolders appends the numbers of the stores in which [Store.Locate] may find an identity. If
// it reports false, that is any of them. Any goroutine may call it.
func (s *Store) AppendHolders(dst []int, t Table, identity []byte) (_ []int, complete bool) {
	if s.directory == nil {
		return dst, false
	}
	return s.directory.AppendShards(dst, directory.Hash(s.hash(Partition{t, identity}, nil)))
}

// Locate visits the current rows that have an identity. The slices last only for the call.
func (s *Store) Locate(t Table, identity []byte, visit func(partition, key []byte)) {
	var room locatorKey
	s.eachLocator(s.locatorName(t, identity, &room), func(locator ref) {
		if row := s.located(locator); row != 0 && bytes.Equal(s.identityOf(row), identity) {
			visit(s.addressIn(locator))
		}
	})
}

type locatorKey [8]byte

func (s *Store) identifies(t Table) bool {
	return slot(t) < len(s.tables) && s.tables[slot(t)].identify != nil
}

// locatorSize returns the bytes of the locator that a new entry needs, or zero.
func (s *Store) locatorSize(p Partition, key []byte, state record.Flags) int {
	if state != record.Present || !s.identifies(p.Table) {
		return 0
	}
	return locatorBytes(len(p.Key) + len(key))
}

func locatorBytes(keys int) int { return record.HeaderBytes + len(locatorKey{}) + keys }

func (s *Store) locatorName(t Table, identity []byte, room *locatorKey) record.Name {
	binary.LittleEndian.PutUint64(room[:], uint64(s.hash(Partition{t, identity}, nil)))
	return record.Name{Table: t, Form: record.Locator, Key: room[:]}
}

func listedAs(locator record.Name) directory.Hash {
	return directory.Hash(binary.LittleEndian.Uint64(locator.Key))
}

func (s *Store) eachLocator(name record.Name, visit func(ref)) {
	s.index.Each(s.index.Hash(&name), func(rec ref) {
		if got := s.recs.Name(rec); got.Form == record.Locator && got.Table == name.Table && bytes.Equal(got.Key, name.Key) {
			visit(rec)
		}
	})
}

func (s *Store) addressIn(locator ref) (partition, key []byte) {
	address, n := s.recs.Value(locator), s.recs.At(locator).Link-1
	return address[:n], address[n:]
}

func (s *Store) addressOf(row ref) (partition, key []byte) {
	switch name := s.recs.Name(row); name.Form {
	case record.Static:
		return name.Key, nil
	case record.Aliased:
		return s.partitionOf(s.forest.TreeOf(row)).Key, name.Key
	default:
		return name.Prefix, name.Key
	}
}

// identityOf returns bytes that last until its next call.
func (s *Store) identityOf(row ref) []byte {
	partition, key := s.addressOf(row)
	s.identity = s.tables[slot(s.recs.At(row).Table)].identify(s.identity[:0], partition, key, s.recs.Value(row))
	return s.identity
}

// located returns the current row at a locator's address, or zero.
func (s *Store) located(locator ref) ref {
	partition, key := s.addressIn(locator)
	at := s.find(Partition{Table: s.recs.At(locator).Table, Key: partition})
	if row := s.indexedEntry(&at, key); row != 0 && s.recs.At(row).Has(record.Present) {
		return row
	}
	return 0
}

// locatorOf returns zero if the table's Identify has changed its answer since the row came.
func (s *Store) locatorOf(row ref) (found ref) {
	var room locatorKey
	partition, key := s.addressOf(row)
	s.eachLocator(s.locatorName(s.recs.At(row).Table, s.identityOf(row), &room), func(locator ref) {
		if p, k := s.addressIn(locator); bytes.Equal(p, partition) && bytes.Equal(k, key) {
			found = locator
		}
	})
	return found
}

// isOrphan reports whether a record is a locator that its row will not take with it.
func (s *Store) isOrphan(rec ref) bool {
	if s.recs.At(rec).Form != record.Locator {
		return false
	}
	row := s.located(rec)
	return row == 0 || s.locatorOf(row) != rec
}

// addLocator adds the locator of a row that has become current. size is what was reserved for it.
func (c *change) addLocator(row ref, size int) {
	if size == 0 {
		return
	}
	var room locatorKey
	name := c.locatorName(c.recs.At(row).Table, c.identityOf(row), &room)
	partition, key := c.addressOf(row)
	locator := c.arena.Alloc(arena.Partition, size)
	c.recs.Write(locator, &name, partition, 0)
	r := c.recs.At(locator)
	r.Link, r.ValueLen = ref(len(partition)+1), uint32(len(partition)+len(key))
	copy(c.recs.Value(locator)[len(partition):], key)
	c.index.Insert(c.index.Hash(&name), locator)
	c.counts.locators++
	if c.directory != nil {
		c.directory.Add(listedAs(name), c.number)
	}
}

// dropLocatorOf precedes the removal of an entry from the index, and returns the bytes that it frees.
func (s *Store) dropLocatorOf(entry ref) int {
	if r := s.recs.At(entry); s.tables[slot(r.Table)].locators == 0 || !r.Has(record.Present) {
		return 0
	}
	if locator := s.locatorOf(entry); locator != 0 {
		return s.dropLocator(locator)
	}
	return 0
}

func (s *Store) dropLocator(locator ref) (freed int) {
	r := s.recs.At(locator)
	s.tables[slot(r.Table)].locators--
	if s.directory != nil {
		s.directory.Remove(listedAs(s.recs.Name(locator)), s.number)
	}
	freed = arena.BlockSize(r.Size())
	s.index.Remove(s.index.HashOf(locator), locator)
	s.arena.Free(locator)
	return freed
}
