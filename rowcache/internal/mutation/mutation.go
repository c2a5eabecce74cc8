// Package mutation describes a change to rows, from the batch that a user fills to the
// store that applies it. It has no state.
package mutation

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// An Op is the kind of a mutation. The values are those of package rowcache.
type Op uint8

// The kinds of mutation.
const (
	Put Op = iota + 1
	Delete
	DeleteRange
	Invalidate // makes a range unknown
)

// A Position orders the mutations of one batch, buffer or load.
type Position uint64

// A Mutation changes a key, or the keys in [Key, Operand).
type Mutation struct {
	Table          *table.Info
	Partition, Key []byte
	Operand        []byte // a value, or the end of a range
	// Base, in a buffered update of a SQL row, is the value that Operand was made from.
	Base     string
	Position Position
	// VisibleFrom is when snapshots began to see it in a write buffer, or else zero.
	VisibleFrom mvcc.Seq
	TTL         time.Duration // a life, as package table has it
	OwnTTL      bool          // the writer has chosen it, and not the table
	Op          Op
}

// Place returns the mutation's partition.
func (m *Mutation) Place() mvcc.Partition { return m.Table.Partition(m.Partition) }

// Ranged reports whether the mutation is of a range.
func (m *Mutation) Ranged() bool { return m.Op >= DeleteRange }

// Range returns the keys of a ranged mutation.
func (m *Mutation) Range() keyspan.Span { return keyspan.Span{Start: m.Key, End: m.Operand} }

// Span returns the keys of any mutation, in new memory.
func (m *Mutation) Span() keyspan.Span {
	if m.Ranged() {
		return m.Range().Clone()
	}
	return keyspan.Point(m.Key)
}

// Empty reports whether the mutation is of a range with no key.
func (m *Mutation) Empty() bool { return m.Ranged() && m.Range().Empty() }

// RowSize returns the bytes of the key and the operand.
func (m *Mutation) RowSize() int { return len(m.Key) + len(m.Operand) }

// SetTTL takes the writer's TTL, or zero for the table's. It may call the user's code.
func (m *Mutation) SetTTL(of *table.Info, ttl time.Duration) {
	switch m.OwnTTL = ttl != 0; {
	case m.OwnTTL:
		m.TTL = min(ttl, mvcc.Forever)
	case m.Op == Put:
		m.TTL = of.OfRow(m.Partition, m.Key, m.Operand)
	case m.Op != Invalidate && of.Mirrored:
		m.TTL = of.OfAbsence(m.Partition, m.Key)
	}
}

// CopyTo appends the mutation's bytes to data, and makes it refer to them there.
func (m *Mutation) CopyTo(data []byte, partition, key, operand []byte) []byte {
	p := len(data)
	k, o := p+len(partition), p+len(partition)+len(key)
	data = append(append(append(data, partition...), key...), operand...)
	m.Partition, m.Key, m.Operand = data[p:k:k], data[k:o:o], data[o:len(data):len(data)]
	return data
}

// Export returns the mutation as sources and backplanes have it.
func (m *Mutation) Export() relation.Mutation {
	e := relation.Mutation{Op: relation.Op(m.Op), Table: m.Table.Name, Partition: m.Partition, Key: m.Key}
	if m.Op == Put {
		e.Value = m.Operand
		e.Base = m.Base
	} else if m.Ranged() {
		e.End = m.Operand
	}
	return e
}

// Export is [Mutation.Export] for some mutations, without the empty ranges.
func Export(all []Mutation) []relation.Mutation {
	exported := make([]relation.Mutation, 0, len(all))
	for i := range all {
		if !all[i].Empty() {
			exported = append(exported, all[i].Export())
		}
	}
	return exported
}

// ComparePlaces orders mutations by table and partition.
func ComparePlaces(a, b *Mutation) int {
	if a.Table != b.Table {
		return cmp.Compare(a.Table.ID, b.Table.ID)
	}
	return bytes.Compare(a.Partition, b.Partition)
}

// Sort orders mutations by table, partition, key and position.
func Sort(all []Mutation) {
	slices.SortFunc(all, func(a, b Mutation) int {
		return cmp.Or(ComparePlaces(&a, &b), bytes.Compare(a.Key, b.Key), cmp.Compare(a.Position, b.Position))
	})
}

// NetEffect reduces one partition's sorted mutations to some that share no key, so that
// no reader sees a value that their own batch overwrites. It reuses their memory.
func NetEffect(all []Mutation) []Mutation {
	if len(all) == 1 {
		return all
	}
	var ranges []Mutation
	points := all[:0]
	for _, m := range all {
		switch last := len(points) - 1; {
		case m.Ranged():
			ranges = append(ranges, m)
		case last >= 0 && bytes.Equal(points[last].Key, m.Key):
			points[last] = m
		default:
			points = append(points, m)
		}
	}
	if len(ranges) == 0 {
		return points
	}
	const deleted Op = 0
	for _, r := range ranges {
		inside := within(points, r.Range())
		for i := range inside {
			if inside[i].Position < r.Position {
				inside[i].Op = deleted
			}
		}
	}
	points = slices.DeleteFunc(points, func(m Mutation) bool { return m.Op == deleted })
	return append(points, rangesAround(points, ranges)...)
}

func within(points []Mutation, span keyspan.Span) []Mutation {
	points = points[sort.Search(len(points), func(i int) bool { return bytes.Compare(points[i].Key, span.Start) >= 0 }):]
	return points[:sort.Search(len(points), func(i int) bool { return !span.Contains(points[i].Key) })]
}

// rangesAround returns ranged mutations for all the keys of ranges but the points'.
func rangesAround(points, ranges []Mutation) (around []Mutation) {
	add := func(start, end []byte) {
		m := ranges[0]
		m.Key, m.Operand = start, end
		if !m.Empty() {
			around = append(around, m)
		}
	}
	for _, span := range Spans(ranges) {
		for _, m := range within(points, span) {
			if len(m.Key) > 0 {
				add(span.Start, m.Key)
			}
			span.Start = m.Span().End
		}
		add(span.Start, span.End)
	}
	return around
}

// Spans returns the keys of some mutations, in new memory.
func Spans(all []Mutation) keyspan.Set {
	spans := make([]keyspan.Span, len(all))
	for i := range all {
		spans[i] = all[i].Span()
	}
	return keyspan.Union(spans)
}
