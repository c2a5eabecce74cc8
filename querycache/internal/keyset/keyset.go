// Package keyset has the keys that one result depends on. A result's first miss selects them with a
// companion query. A later miss usually needs none: it applies the changes since then to the keys that it had.
package keyset

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

// A Shape is what the sets of one statement's results have in common.
type Shape struct {
	tracker *tracker.Tracker
	Limits  []Limit
}

// A Limit is one of a statement, with the table that the tracker follows for it.
type Limit struct {
	keys.Limit
	table     *tracker.Table
	positions []int // of its Keys, in a change
}

// NewShape has the tracker record changes by the keys of some limits, whose tables are among the given ones.
// It returns nil if a table would have too many keys.
func NewShape(t *tracker.Tracker, limits []keys.Limit, tables []*tracker.Table) *Shape {
	shape := &Shape{tracker: t}
	for _, l := range limits {
		table := tables[slices.IndexFunc(tables, func(t *tracker.Table) bool { return t.Relation.OID == l.Table })]
		positions, ok := t.Watch(table, l.Keys())
		if !ok {
			return nil
		}
		shape.Limits = append(shape.Limits, Limit{l, table, positions})
	}
	return shape
}

// A Set is the hashes that one result depends on.
type Set struct {
	shape     *Shape
	sections  []section // one for each limit
	malformed bool
}

type section struct {
	bound []journal.Hash
	rows  []journal.Hash // their identities
	links []journal.Hash // one for each row, if the limit has a Link
}

// New returns an empty set.
func (s *Shape) New() *Set { return &Set{shape: s, sections: make([]section, len(s.Limits))} }

// Add takes a row of the companion.
func (s *Set) Add(values [][]byte) {
	// These two are constants of the companion.
	position, _ := strconv.Atoi(string(values[0]))
	key, _ := strconv.Atoi(string(values[1]))
	values = values[2:]
	l, section := &s.shape.Limits[position], &s.sections[position]
	if key < len(l.Bound) {
		section.bound = append(section.bound, s.hash(l.Bound[key], values))
		return
	}
	section.rows = append(section.rows, s.hash(l.Identity, values))
	if l.Link != nil {
		section.links = append(section.links, s.hash(l.Link, values[len(l.Identity.Parts):]))
	}
}

func (s *Set) hash(k *keys.Key, values [][]byte) journal.Hash {
	h, ok := k.OfText(values)
	s.malformed = s.malformed || !ok
	return h
}

// Len returns the number of keys and rows.
func (s *Set) Len() (n int) {
	for _, section := range s.sections {
		n += len(section.bound) + len(section.rows)
	}
	return n
}

// Complete reports whether the set has all that its result depends on.
func (s *Set) Complete() bool { return !s.malformed && s.Len() <= keys.MaxPerResult }

// An Encoded is a complete set as bytes: the number of its keys and rows, and their hashes, which are all
// that a hit reads. Then each section has its numbers of keys and of rows, and its links.
type Encoded []byte

const countSize, hashSize = 2, 8

// AppendTo encodes a complete set.
func (s *Set) AppendTo(dst []byte) []byte {
	dst = appendCount(dst, s.Len())
	for _, section := range s.sections {
		dst = appendHashes(dst, section.bound)
		dst = appendHashes(dst, section.rows)
	}
	for _, section := range s.sections {
		dst = appendCount(dst, len(section.bound))
		dst = appendCount(dst, len(section.rows))
		dst = appendHashes(dst, section.links)
	}
	return dst
}

func appendCount(dst []byte, n int) []byte { return binary.LittleEndian.AppendUint16(dst, uint16(n)) }

func appendHashes(dst []byte, hashes []journal.Hash) []byte {
	for _, h := range hashes {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(h))
	}
	return dst
}

// A reader takes counts and hashes from the start of some bytes.
type reader []byte

func (r *reader) count() int {
	n := binary.LittleEndian.Uint16(*r)
	*r = (*r)[countSize:]
	return int(n)
}

func (r *reader) hash() journal.Hash {
	h := binary.LittleEndian.Uint64(*r)
	*r = (*r)[hashSize:]
	return journal.Hash(h)
}

func (r *reader) hashes(n int) []journal.Hash {
	hashes := make([]journal.Hash, n)
	for i := range hashes {
		hashes[i] = r.hash()
	}
	return hashes
}

// ChangedSince reports whether a change after some time was recorded under one of the hashes.
func (e Encoded) ChangedSince(t *tracker.Tracker, since journal.Seq) bool {
	r := reader(e)
	for range r.count() {
		if t.KeyChangedSince(r.hash(), since) {
			return true
		}
	}
	return false
}

// Decode returns a set of this shape.
func (s *Shape) Decode(e Encoded) *Set {
	set, hashes := s.New(), reader(e)
	total := hashes.count()
	rest := hashes[total*hashSize:]
	for i, l := range s.Limits {
		section := &set.sections[i]
		section.bound = hashes.hashes(rest.count())
		section.rows = hashes.hashes(rest.count())
		if l.Link != nil {
			section.links = rest.hashes(len(section.rows))
		}
	}
	return set
}
