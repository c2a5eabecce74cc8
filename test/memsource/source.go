package memsource

import (
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache"
)

// A Moment is a place in a source call at which a hook runs.
type Moment int

// The moments of the calls. Each call takes effect between its two.
const (
	BeforeRead Moment = iota
	AfterRead         // the rows are chosen, and none is yielded yet
	BetweenRows
	BeforeWrite
	AfterWrite
	BeforeSnapshot
	AfterSnapshot
)

// A Hook may block, panic, or make the call fail.
type Hook func(ctx context.Context, m Moment) error

// A Source is a [rowcache.Source] and [rowcache.Writer]. The zero value is empty.
type Source struct {
	// Reads and RowsRead count the calls of Read and the rows that these yielded.
	Reads, RowsRead atomic.Int64
	// Snapshots counts those ever taken, and OpenSnapshots those not closed.
	Snapshots, OpenSnapshots atomic.Int64

	hook atomic.Pointer[Hook]
	mu   sync.Mutex
	data Data
	// OnCommit, if set before use, is called after each change, under the lock.
	OnCommit func()
}

// SetHook replaces the hook, which may be nil.
func (s *Source) SetHook(h Hook) { s.hook.Store(&h) }

func (s *Source) reach(ctx context.Context, m Moment) error {
	if h := s.hook.Load(); h != nil && *h != nil {
		return (*h)(ctx, m)
	}
	return nil
}

// Data returns a snapshot of the rows.
func (s *Source) Data() Data {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.data.Clone()
}

// Scan returns the rows of a range, with no hook and no counting.
func (s *Source) Scan(p Place, r rowcache.Range) []Row {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.data.Scan(p, r)
}

// Commit changes the rows as an outside writer would.
func (s *Source) Commit(mutations ...rowcache.Mutation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.data == nil {
		s.data = Data{}
	}
	s.data.Apply(mutations...)
	if s.OnCommit != nil {
		s.OnCommit()
	}
}

// Write implements [rowcache.Writer].
func (s *Source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if err := s.reach(ctx, BeforeWrite); err != nil {
		return err
	}
	s.Commit(mutations...)
	return s.reach(ctx, AfterWrite)
}

// Read implements [rowcache.Source].
func (s *Source) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.read(ctx, func() []Row { return s.Scan(Place{table, string(partition)}, r) })
}

func (s *Source) read(ctx context.Context, choose func() []Row) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		s.Reads.Add(1)
		var rows []Row
		err := s.reach(ctx, BeforeRead)
		if err == nil {
			rows = choose()
			err = s.reach(ctx, AfterRead)
		}
		// One buffer for all rows, as the contract allows.
		var row rowcache.Row
		for i := 0; err == nil && i < len(rows); i++ {
			row.Key, row.Value = append(row.Key[:0], rows[i].Key...), append(row.Value[:0], rows[i].Value...)
			s.RowsRead.Add(1)
			if !yield(row, nil) {
				return
			}
			err = s.reach(ctx, BetweenRows)
		}
		if err != nil {
			yield(rowcache.Row{}, err)
		}
	}
}

// Snapshotting is a Source that is also a [rowcache.Snapshotter].
type Snapshotting struct{ *Source }

// Snapshot implements [rowcache.Snapshotter].
func (s Snapshotting) Snapshot(ctx context.Context) (rowcache.SourceSnapshot, error) {
	if err := s.reach(ctx, BeforeSnapshot); err != nil {
		return nil, err
	}
	snap := &snapshot{source: s.Source, data: s.Data()}
	if err := s.reach(ctx, AfterSnapshot); err != nil {
		return nil, err
	}
	s.Snapshots.Add(1)
	s.OpenSnapshots.Add(1)
	return snap, nil
}

type snapshot struct {
	source *Source
	data   Data
	closed atomic.Bool
}

func (s *snapshot) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.source.read(ctx, func() []Row {
		if s.closed.Load() {
			panic("memsource: a snapshot was read after Close")
		}
		return s.data.Scan(Place{table, string(partition)}, r)
	})
}

func (s *snapshot) Close() error {
	s.source.OpenSnapshots.Add(-1)
	if s.closed.Swap(true) {
		return errors.New("memsource: a snapshot was closed twice")
	}
	return nil
}
