package memo

import (
	"sync"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache"
)

// maxIdentities is how many a read keeps. With more, it depends on [table.anyIdentity].
const maxIdentities = 1 << 16

// A read follows a lookup or a scan: it hashes the rows, and knows how far it has come.
//
// A change to an access path may name a row by its identity alone, and not say where it was. So a
// read of such a table depends on its span, which says what enters it, and on the identities of the
// rows that it got, which say what leaves it. Each identity counts as a partition of its own.
type read struct {
	table     *table
	partition []byte
	asked     rowcache.Range
	ended     bool // it has had all the rows of its range, or has failed

	rows       int
	last       []byte // the key of the last row
	digest     uint64 // of the rows
	identities []journal.Hash
	identity   []byte // scratch

	// While a scan is open, another goroutine may move the view, or the body of the scan's own loop.
	mu          sync.Mutex // taken after Memo.mu
	interrupted bool       // it must take no more rows from its snapshot
}

func (t *table) rangeRead(partition []byte, asked rowcache.Range, rows ...rowcache.Row) *read {
	rd := &read{table: t, partition: partition, asked: asked}
	for _, row := range rows {
		rd.add(row)
	}
	return rd
}

func (t *table) rowRead(partition, key, value []byte, found bool) *read {
	span := keyspan.Point(key)
	rd := t.rangeRead(partition, rowcache.Range{Start: span.Start, End: span.End})
	if found {
		rd.add(rowcache.Row{Key: key, Value: value})
	}
	return rd
}

// add counts a row among the read's results, unless the read was interrupted.
func (rd *read) add(row rowcache.Row) (added bool) {
	rd.mu.Lock()
	defer rd.mu.Unlock()
	if rd.interrupted {
		rd.interrupted = false
		return false
	}
	t := rd.table
	rd.rows++
	rd.last = append(rd.last[:0], row.Key...)
	rd.digest = t.hash(rd.digest, row.Key, row.Value)
	switch {
	case !t.HasIdentities():
	case rd.rows <= maxIdentities:
		rd.identity = t.AppendIdentity(rd.identity[:0], rd.partition, row)
		rd.identities = append(rd.identities, t.identityHash(rd.identity))
	case rd.rows == maxIdentities+1:
		rd.identities = []journal.Hash{t.anyIdentity()}
	}
	return true
}

// interrupt makes a scan look at its view again before the next row, and reports whether the rows
// so far are unchanged. The caller holds Memo.mu.
func (rd *read) interrupt(h *history, w *view) (unchanged bool) {
	rd.mu.Lock()
	defer rd.mu.Unlock()
	rd.interrupted = true
	return rd.rows == 0 || h.validityOf(w, rd).until == forever
}

func (rd *read) full() bool { return rd.asked.Limit > 0 && rd.rows == rd.asked.Limit }

// span returns the part of the range that has decided which rows the read gave.
func (rd *read) span() keyspan.Span {
	switch {
	case rd.rows == 0 || rd.ended && !rd.full():
		return keyspan.Span{Start: rd.asked.Start, End: rd.asked.End}
	case rd.asked.Reverse:
		return keyspan.Span{Start: rd.last, End: rd.asked.End}
	}
	return keyspan.Span{Start: rd.asked.Start, End: keyspan.Point(rd.last).End}
}

// eachPlace visits the keys whose change would touch the read.
func (rd *read) eachPlace(visit func(journal.Hash, keyspan.Span)) {
	visit(rd.table.partitionHash(rd.partition), rd.span())
	for _, identity := range rd.identities {
		visit(identity, keyspan.Span{})
	}
}

// rest returns the range that is still to come. There is none if it reports false.
func (rd *read) rest() (rowcache.Range, bool) {
	rest := rd.asked
	if rd.rows == 0 {
		return rest, true
	}
	if rest.Limit > 0 {
		rest.Limit -= rd.rows
	}
	last := keyspan.Point(rd.last)
	if rest.Reverse {
		rest.End = last.Start
	} else {
		rest.Start = last.End
	}
	return rest, !rd.full() && (!rest.Reverse || len(rd.last) > 0)
}
