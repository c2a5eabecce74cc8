package mvcc

import (
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Bounds on one call of Read.
const (
	readPieces = 128
	readBytes  = 64 << 10
	readMoves  = 16 << 10
)

// Read appends to out some of the rows that a walk has left, as they were at the
// time opts.Seq, and advances the walk. A limit of zero means none. It reports whether
// it stopped because the walk's next key is unknown.
//
// If [Store.Shareable], it changes nothing but marks, so that several goroutines
// may call it while the store has no owner, unless opts.Renew is set.
func (s *Store) Read(p Partition, w *keyspan.Walk, opts *ReadOptions, limit int, out *rowbuf.Rows) (gap bool) {
	opts.now = 0
	// Prefetch the first row while the partition is looked up.
	start := w.Rest.Start
	if w.Reverse {
		start = w.Rest.End
	}
	hash, unknown := opts.Probe.Hash, mirrored(p.Table) && !opts.HeldOnly
	if hash == 0 {
		hash = s.hash(p, start)
	}
	partitionHash := hash
	if len(start) > 0 {
		s.index.PrefetchBucket(hash)
		partitionHash = s.hash(p, nil)
	}
	head := s.index.FindPartition(partitionHash, p.Table, p.Key)
	if unknown && len(start) == 0 && head == 0 {
		return true
	}
	at := s.locationOf(p, partitionHash, head)
	s.index.PrefetchRecord(hash)
	if w.Rest.IsPoint() && !w.Traceless && s.readIndexed(&at, w.Rest.Start, opts, out) {
		w.Done = true
		return false
	}
	var c cursor
	s.openCursor(&c, &at, w, *opts, !w.Traceless)
	gap = c.read(w, limit, out)
	opts.Expires, opts.Due = c.opts.Expires, c.opts.Due
	return gap
}

func (c *cursor) read(w *keyspan.Walk, limit int, out *rowbuf.Rows) (gap bool) {
	sizeLimit := out.Size() + readBytes
	pieces := invariants.Limit(readPieces)
	if limit == 0 {
		limit = pieces
	}
	for pieces > 0 && limit > 0 && out.Size() < sizeLimit {
		if n := c.copyRun(out, min(pieces, limit), sizeLimit); n > 0 {
			pieces, limit = pieces-n, limit-n
			continue
		}
		pieces--
		switch c.next() {
		case pieceEnd:
			w.Done = true
			return false
		case pieceUnknown:
			w.Advance(c.from)
			return true
		case pieceRow:
			out.Append(c.at.Key, c.store.recs.Value(c.entry))
			limit--
		}
		if c.moves > readMoves {
			break
		}
	}
	w.Advance(c.at)
	return false
}

// Shareable reports whether reads can do without the owner. Any goroutine may call it.
func (s *Store) Shareable() bool { return s.order.MarksOnly() }

// readIndexed answers for one key without a search, if the reader sees all versions.
func (s *Store) readIndexed(at *location, key []byte, opts *ReadOptions, out *rowbuf.Rows) bool {
	if at.record == 0 || s.version(s.newest(at.record)).stamp > opts.Seq {
		return false
	}
	entry := s.findEntry(at, key)
	if entry == 0 || !s.relyOnEntry(opts, entry) {
		return false
	}
	s.use(entry)
	if s.recs.At(entry).Has(record.Present) {
		out.Append(key, s.recs.Value(entry))
	}
	return true
}

// indexedEntry is findEntry for any location.
func (s *Store) indexedEntry(at *location, key []byte) ref {
	switch {
	case at.record != 0:
		return s.findEntry(at, key)
	case len(key) == 0:
		return at.bare
	}
	return 0
}

// Current returns the newest value of a row, which is valid until the store next changes.
func (s *Store) Current(p Partition, key []byte) (value []byte, found bool) {
	at := s.find(p)
	entry := s.indexedEntry(&at, key)
	if entry == 0 || !s.recs.At(entry).Has(record.Present) || !s.relyOnEntry(&ReadOptions{}, entry) {
		return nil, false
	}
	return s.recs.Value(entry), true
}

// When a load joins gaps.
const (
	fewGaps   = 3    // up to so many are loaded one by one
	longRun   = 32   // so many consecutive rows are not worth reading again
	gapPieces = 1024 // pieces that Gap looks at
)

// Gap returns the span to load for a walk whose next key is unknown: just that
// gap, or many gaps together with the few rows between them. The reader wants at
// most limit rows, if that is not zero. The span may be the walk's own.
func (s *Store) Gap(p Partition, w *keyspan.Walk, opts ReadOptions, limit int) keyspan.Span {
	if w.Rest.IsPoint() {
		return w.Rest
	}
	at := s.find(p)
	var c cursor
	s.openCursor(&c, &at, w, opts, false)
	start := c.at
	var firstEnd, lastEnd keyspan.Cut
	gaps, run, inGap := 0, 0, false
	for pieces := 0; run < longRun; pieces++ {
		if pieces > invariants.Limit(gapPieces) {
			lastEnd = c.end
			break
		}
		reached := c.at
		found := c.next()
		if found == pieceUnknown {
			if !inGap || !keyspan.NoneBetween(c.between(reached, c.from)) {
				gaps++
			}
			lastEnd, run = c.at, 0
			if gaps == 1 {
				firstEnd = c.at
			}
		}
		inGap = found == pieceUnknown
		if found == pieceRow {
			run++
			limit--
			if limit == 0 {
				break
			}
		}
		if found == pieceEnd {
			break
		}
	}
	if gaps <= invariants.Limit(fewGaps) {
		lastEnd = firstEnd
	}
	return keyspan.Between(c.between(start, lastEnd))
}

// use records that the newest version was read at an entry.
func (s *Store) use(entry ref) { s.order.Touch(s.orderBlock(entry)) }

func (s *Store) useEntryOrEnd(v, entry ref) {
	if entry == 0 {
		s.order.Touch(v)
	} else {
		s.use(entry)
	}
}

// orderBlock returns the block that has an entry's place in the eviction order (rule 7).
func (s *Store) orderBlock(entry ref) ref {
	if r := s.recs.At(entry); r.Form == record.Static && r.Link != 0 {
		return s.forest.TreeOf(entry)
	}
	return entry
}
