package snapshot

import (
	"bytes"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
)

// What a cache distinguishes. Beyond that, neighbouring keys and then partitions share an entry.
const (
	partitionsPerCache, minPartitionsPerShard = 1 << 16, 1 << 10
	spanBytesPerPartition                     = 28 // on average
	spansPerPartition                         = 128
	partitionOverhead                         = 128
	spanOverhead                              = 96
)

// A Change says when keys were changed. It may stand for several, and then has the
// earliest beginning and the latest of the other times.
type Change struct {
	Began  mvcc.Seq // the source has none of it from before then
	Landed mvcc.Seq // the shard has all of it from then on
	// Visible is when snapshots began to see it: Landed, or earlier by a write buffer.
	Visible     mvcc.Seq
	Invalidated mvcc.Seq // zero for a write
}

func (c Change) merge(d Change) Change {
	return Change{min(c.Began, d.Began), max(c.Landed, d.Landed), max(c.Visible, d.Visible), max(c.Invalidated, d.Invalidated)}
}

type spanChange struct {
	keyspan.Span
	Change
}

func (c spanChange) size() int { return spanOverhead + len(c.Start) + len(c.End) }

type partitionLog struct {
	whole Change // of any key
	spans []spanChange
}

type tableLog struct{ any, whole Change }

// A ChangeLog tells open snapshots which keys of a shard have changed since, even if these
// were evicted. Its size is fixed: when it overflows, some keys seem to have changed that
// have not. It never errs the other way. It belongs to the shard's owner.
type ChangeLog struct {
	timeline *mvcc.Timeline
	limit    int

	tables     map[mvcc.Table]tableLog // nil while no snapshot is open
	partitions map[Hash]partitionLog
	overflow   overflow
	spanBytes  int
	forgotten  Change // all that it has dropped, which every open snapshot sees

	unresolved map[Hash][]*Unresolved
	pruneAt    int
}

// A Hash stands for a table and a partition key.
type Hash = journal.Hash

// NewChangeLog returns the log of one of so many shards.
func NewChangeLog(t *mvcc.Timeline, shards int) ChangeLog {
	return ChangeLog{timeline: t, limit: max(partitionsPerCache/shards, minPartitionsPerShard)}
}

// Needs reports whether an open snapshot misses a change that has landed at a time.
// If not, the change counts as recorded.
func (l *ChangeLog) Needs(landed mvcc.Seq) bool {
	if l.timeline.Separates(0, mvcc.Latest) {
		return true
	}
	l.forgotten.Landed = landed
	if l.tables != nil {
		l.tables = nil
		l.partitions = nil
		l.overflow = overflow{}
		l.spanBytes = 0
	}
	return false
}

func (l *ChangeLog) table(t mvcc.Table) tableLog {
	if l.tables == nil {
		l.tables = map[mvcc.Table]tableLog{}
		l.partitions = map[Hash]partitionLog{}
	}
	return l.tables[t]
}

// Record notes a change to some keys, whose memory it keeps.
func (l *ChangeLog) Record(t mvcc.Table, partition Hash, spans keyspan.Set, c Change) {
	if !l.Needs(c.Landed) {
		return
	}
	table := l.table(t)
	table.any = table.any.merge(c)
	l.tables[t] = table
	p := l.partitions[partition]
	for _, span := range spans {
		p.spans = append(p.spans, spanChange{span, c})
		l.spanBytes += p.spans[len(p.spans)-1].size()
	}
	if len(p.spans) > spansPerPartition {
		_, oldest, _ := l.timeline.Snapshots()
		l.compact(&p, oldest, spansPerPartition/2)
	}
	l.partitions[partition] = p
	if l.exceeds(1) {
		l.shrink()
	}
}

// InvalidateTable notes that all of a table was invalidated at a time.
func (l *ChangeLog) InvalidateTable(t mvcc.Table, at mvcc.Seq) {
	if l.Needs(at) {
		table := l.table(t)
		table.whole = Change{0, at, at, at}
		l.tables[t] = table
	}
}

// TableInvalidated returns the last time of [ChangeLog.InvalidateTable] that matters.
func (l *ChangeLog) TableInvalidated(t mvcc.Table) mvcc.Seq { return l.tables[t].whole.Invalidated }

// compact keeps at most so many spans. It drops those that all snapshots have seen, and
// then joins neighbours.
func (l *ChangeLog) compact(p *partitionLog, oldest mvcc.Seq, most int) {
	spans := slices.DeleteFunc(p.spans, func(c spanChange) bool {
		l.spanBytes -= c.size()
		if c.Landed <= oldest || most == 0 {
			p.whole = p.whole.merge(c.Change)
			return true
		}
		return false
	})
	slices.SortFunc(spans, func(a, b spanChange) int { return bytes.Compare(a.Start, b.Start) })
	join := func(should func(i int, last, next spanChange) bool) {
		joined := spans[:0]
		for i, c := range spans {
			if n := len(joined) - 1; n >= 0 && should(i, joined[n], c) {
				joined[n] = spanChange{joined[n].Hull(c.Span), joined[n].merge(c.Change)}
			} else {
				joined = append(joined, c)
			}
		}
		spans = joined
	}
	join(func(_ int, last, next spanChange) bool { return last.Contains(next.Start) })
	for len(spans) > most {
		join(func(i int, _, _ spanChange) bool { return i%2 == 1 })
	}
	p.spans = append([]spanChange(nil), spans...)
	for _, c := range spans {
		l.spanBytes += c.size()
	}
}

// exceeds reports whether the log's keys take more than a part of the bytes that they may.
func (l *ChangeLog) exceeds(part int) bool {
	return l.spanBytes+len(l.partitions)*partitionOverhead > l.limit*spanBytesPerPartition/part
}

// shrink halves the memory for keys, and gives up no more precision than that takes.
func (l *ChangeLog) shrink() {
	_, oldest, _ := l.timeline.Snapshots()
	for _, most := range []int{spansPerPartition, 4, 0} {
		for hash, p := range l.partitions {
			l.compact(&p, oldest, most)
			l.partitions[hash] = p
			if len(p.spans) == 0 && p.whole.Landed <= oldest {
				l.forgotten.Landed = max(l.forgotten.Landed, p.whole.Landed)
				delete(l.partitions, hash)
			}
		}
		if most > 0 && !l.exceeds(2) {
			return
		}
	}
	for hash, p := range l.partitions {
		l.overflow.record(hash, p.whole, l.limit)
	}
	clear(l.partitions)
}

// Changes yields those of a partition, with their keys.
func (l *ChangeLog) Changes(t mvcc.Table, partition Hash) iter.Seq2[keyspan.Span, Change] {
	return func(yield func(keyspan.Span, Change) bool) {
		table, p := l.tables[t], l.partitions[partition]
		p.whole = p.whole.merge(l.overflow.change(partition, table.any))
		more := yield(keyspan.Span{}, p.whole.merge(table.whole).merge(l.forgotten))
		for i := 0; more && i < len(p.spans); i++ {
			more = yield(p.spans[i].Span, p.spans[i].Change)
		}
	}
}
