package rowcache

import (
	"context"
	"iter"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/unchecked"
)

// Scan yields the rows of a range in order, each key at most once. Each row was
// current at some moment of the scan, and no row that existed throughout is
// missed. It loads only what the cache lacks. An error ends the sequence.
// The range's bounds may be longer than a key.
//
// Writes during a load are applied to its rows. The load takes no new readers after 2 MiB of writes,
// a failed write or an invalidation in its range. After writes to more than 512 separate keys or
// ranges, it may store none of the rows between them.
//
// A row's bytes are valid until the loop's next step. The body may call the
// cache, block, break or panic.
// Deadlines are checked as a page of rows is copied, so a slow loop may get a row that has expired since.
func (t *Table) Scan(ctx context.Context, partition []byte, r Range) iter.Seq2[Row, error] {
	return sequence(ctx, newScan, t, nil, partition, r)
}

// sequence must be inlined for a scan and its loop's body to stay on the stack.
// begin is always newScan: the inliner charges less for a call of a parameter.
func sequence(ctx context.Context, begin scanMaker, t *Table, snap *Snapshot, partition []byte, r Range) iter.Seq2[Row, error] {
	s := begin(ctx, t, snap, partition, r)
	return func(yield func(Row, error) bool) { s.run(yield) }
}

type scanMaker = func(context.Context, *Table, *Snapshot, []byte, Range) scan

// A scan is a copy of a Scan's arguments, whose caller may reuse its slices before
// the loop starts. Short ones need no memory beyond the caller's stack.
type scan struct {
	ctx     context.Context
	table   *Table
	snap    *Snapshot
	reverse bool
	limit   int
	lengths [3]int
	short   [96]byte
	long    []byte
}

func newScan(ctx context.Context, t *Table, snap *Snapshot, partition []byte, r Range) (s scan) {
	s.ctx, s.table, s.snap, s.reverse, s.limit = ctx, t, snap, r.Reverse, r.Limit
	s.lengths = [3]int{len(partition), len(r.Start), len(r.End)}
	if n := len(partition) + len(r.Start) + len(r.End); n > len(s.short) {
		s.long = make([]byte, n)
	}
	b := s.bytes()
	b = b[copy(b, partition):]
	b = b[copy(b, r.Start):]
	copy(b, r.End)
	return s
}

func (s *scan) bytes() []byte {
	if s.long != nil {
		return s.long
	}
	return s.short[:]
}

func (s *scan) arguments() (partition []byte, span keyspan.Span) {
	b := s.bytes()
	partition, b = b[:s.lengths[0]], b[s.lengths[0]:]
	span.Start, b = b[:s.lengths[1]], b[s.lengths[1]:]
	span.End = b[:s.lengths[2]]
	return partition, span
}

func (s *scan) run(yield func(Row, error) bool) {
	partition, span := s.arguments()
	if err := checkScan(s.table, s.snap, partition, s.limit); err != nil {
		yield(Row{}, err)
		return
	}
	r := s.table.reads.Scan(s.ctx, s.snap.forReaders(), partition, span, s.reverse, s.limit)
	defer r.Release()
	for !r.Done() {
		page, err := r.Next()
		if err != nil {
			yield(Row{}, err)
			return
		}
		if !yieldAll(&page, yield) {
			return
		}
	}
}

// yieldAll is a function of its own so that little has to be reloaded after each row.
//
//go:noinline
func yieldAll(page *rowbuf.Rows, yield func(Row, error) bool) bool {
	extents, data := page.All()
	for _, e := range extents {
		if !yield(Row{Key: unchecked.Slice(data, e.Key, e.Value), Value: unchecked.Slice(data, e.Value, e.End)}, nil) {
			return false
		}
	}
	return true
}

func checkScan(t *Table, snap *Snapshot, partition []byte, limit int) error {
	if snap != nil {
		if err := snap.check(t); err != nil {
			return err
		}
	}
	return t.reads.CheckScan(partition, limit)
}
