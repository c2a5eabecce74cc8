package memo

import (
	"hash/maphash"
	"sync"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache"
)

// A read is a span of a partition, and what was in it.
type read struct {
	table      *table
	partition  []byte
	span       keyspan.Span
	rows       int
	digest     uint64 // of the rows
	identities []journal.Hash
}

// A spanKey identifies a span of a partition, as the key of a map.
type spanKey struct {
	table                 *table
	partition, start, end string
}

func (rd *read) spanKey() spanKey {
	return spanKey{rd.table, string(rd.partition), string(rd.span.Start), string(rd.span.End)}
}

// A scanDigest follows a scan: it hashes the rows, and knows how far the scan has come.
type scanDigest struct {
	table      *table
	partition  []byte
	asked      rowcache.Range
	rows       int
	last       []byte // the key of the last row
	hash       maphash.Hash
	identities []journal.Hash
	identity   []byte // scratch
}

func (a *access) newScanDigest(partition []byte, asked rowcache.Range) scanDigest {
	p := scanDigest{table: a.table, partition: partition, asked: asked}
	p.hash.SetSeed(a.flight.memo.seed)
	return p
}

func (a *access) rowRead(partition, key, value []byte, found bool) read {
	span := keyspan.Point(key)
	p := a.newScanDigest(partition, rowcache.Range{Start: span.Start, End: span.End})
	if found {
		p.add(rowcache.Row{Key: key, Value: value})
	}
	return p.read(false)
}

func (a *access) rangeRead(partition []byte, asked rowcache.Range, rows []rowcache.Row) read {
	p := a.newScanDigest(partition, asked)
	for _, row := range rows {
		p.add(row)
	}
	return p.read(false)
}

func (p *scanDigest) add(row rowcache.Row) {
	p.rows++
	p.last = append(p.last[:0], row.Key...)
	for _, part := range [...][]byte{row.Key, row.Value} {
		maphash.WriteComparable(&p.hash, len(part))
		_, _ = p.hash.Write(part) // never fails
	}
	switch t := p.table; {
	case !t.HasIdentities():
	case p.rows <= maxIdentities:
		p.identity = t.AppendIdentity(p.identity[:0], p.partition, row)
		p.identities = append(p.identities, t.identityHash(p.identity))
	case p.rows == maxIdentities+1:
		p.identities = []journal.Hash{t.anyIdentity()}
	}
}

func (p *scanDigest) full() bool { return p.asked.Limit > 0 && p.rows == p.asked.Limit }

// span returns the part of the range that decided which rows the scan gave.
func (p *scanDigest) span(stopped bool) keyspan.Span {
	switch {
	case !stopped && !p.full():
		return keyspan.Span{Start: p.asked.Start, End: p.asked.End}
	case p.asked.Reverse:
		return keyspan.Span{Start: p.last, End: p.asked.End}
	}
	return keyspan.Span{Start: p.asked.Start, End: keyspan.Point(p.last).End}
}

// read returns the read of a scan that has reached its end, or has stopped at its last row.
func (p *scanDigest) read(stopped bool) read {
	return read{p.table, p.partition, p.span(stopped), p.rows, p.hash.Sum64(), p.identities}
}

// rest returns the range that is still to come. There is none if it reports false.
func (p *scanDigest) rest() (rowcache.Range, bool) {
	rest := p.asked
	if p.rows == 0 {
		return rest, true
	}
	if rest.Limit > 0 {
		rest.Limit -= p.rows
	}
	last := keyspan.Point(p.last)
	if rest.Reverse {
		rest.End = last.Start
	} else {
		rest.Start = last.End
	}
	return rest, !p.full() && (!rest.Reverse || len(p.last) > 0)
}

// An openScan is a scan whose rows the query is getting, and which is not yet recorded. Another
// goroutine may move the view meanwhile, or the body of the scan's own loop.
type openScan struct {
	mu sync.Mutex // taken after Memo.mu
	scanDigest
	interrupted bool // it must take no more rows from its snapshot
}

// accept adds a row, unless the scan was interrupted.
func (s *openScan) accept(row rowcache.Row) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interrupted {
		s.interrupted = false
		return false
	}
	s.add(row)
	return true
}

// interrupt makes the scan look at its view again before the next row, and reports whether the rows
// so far are unchanged. The caller holds Memo.mu.
func (s *openScan) interrupt(m *Memo, w *view) (unchanged bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interrupted = true
	if s.rows == 0 {
		return true
	}
	rd := s.read(true)
	return m.validityOf(w, &rd).until == forever
}
