package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
)

var (
	errFault = errors.New("injected fault")
	// errAfterCommit tells the soak what a real source would leave it to guess.
	errAfterCommit = fmt.Errorf("%w after the commit", errFault)
)

// contents is the revision of every row. A partition is replaced and never
// changed, so a shallow copy is a snapshot.
type contents []*[rowsPerPartition]revision

// A source is a flaky database that keeps 8 bytes of each row.
type source struct {
	rows  rowCodec
	tally *tally

	mu       sync.Mutex
	contents contents
	dice     *rand.Rand
}

func newSource(rows rowCodec, partitions int, seed uint64, t *tally) *source {
	s := &source{rows: rows, tally: t, contents: make(contents, partitions), dice: rand.New(rand.NewPCG(^seed, uint64(rows.table)))}
	for p := range s.contents {
		s.contents[p] = new([rowsPerPartition]revision)
		for row := range rowsPerPartition {
			s.contents[p][row] = firstRevision(p)
		}
	}
	return s
}

// stumble now and then is slow, returns the fault, or panics with it.
func (s *source) stumble(fault error) error {
	s.mu.Lock()
	roll := s.dice.IntN(2000)
	s.mu.Unlock()
	switch {
	case roll < 2:
		panic(fault)
	case roll < 10:
		return fault
	case roll < 11:
		time.Sleep(20 * time.Millisecond)
	case roll < 60:
		time.Sleep(time.Duration(roll) * 10 * time.Microsecond)
	}
	return nil
}

func (s *source) begin(ctx context.Context) error {
	if err := s.stumble(errFault); err != nil {
		return err
	}
	return ctx.Err()
}

func (s *source) Read(ctx context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.read(ctx, partition, r, func(p int) *[rowsPerPartition]revision {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.contents[p]
	})
}

var valueBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (s *source) read(ctx context.Context, partition []byte, r rowcache.Range, choose func(int) *[rowsPerPartition]revision) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		value := valueBuffers.Get().(*[]byte)
		defer valueBuffers.Put(value)
		p := partitionOf(partition)
		err := s.begin(ctx)
		revisions := choose(p)
		yielded := 0
		for row := range rowsInOrder(r) {
			if err != nil || r.Limit > 0 && yielded == r.Limit {
				break
			}
			if revisions[row].class() == deleted {
				continue
			}
			*value = s.rows.appendValue((*value)[:0], place{p, row}, revisions[row])
			if !yield(rowcache.Row{Key: rowKey(row), Value: *value}, nil) {
				return
			}
			yielded++
			if yielded%8 == 1 {
				err = s.stumble(errFault)
			}
		}
		if err != nil {
			yield(rowcache.Row{}, err)
		}
	}
}

func rowsInOrder(r rowcache.Range) iter.Seq[int] {
	return func(yield func(int) bool) {
		from, to := rowsIn(r.Start, r.End)
		for i := range to - from {
			row := from + i
			if r.Reverse {
				row = to - 1 - i
			}
			if !yield(row) {
				return
			}
		}
	}
}

func (s *source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if err := s.begin(ctx); err != nil {
		return err
	}
	s.commit(mutations)
	return s.stumble(errAfterCommit)
}

func (s *source) commit(mutations []rowcache.Mutation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range mutations {
		p, row := partitionOf(m.Partition), rowFrom(m.Key)
		revisions := *s.contents[p]
		switch m.Op {
		case rowcache.OpPut:
			var ok bool
			if revisions[row], ok = s.rows.decode(place{p, row}, m.Value); !ok {
				s.tally.wrong("table %q, row %v: the source got bytes that nobody wrote", m.Table, place{p, row})
			}
		case rowcache.OpDelete:
			revisions[row] = 0
		case rowcache.OpDeleteRange:
			from, to := rowsIn(m.Key, m.End)
			clear(revisions[from:to])
		}
		s.contents[p] = &revisions
	}
}

type snapshotter struct{ *source }

func (s snapshotter) Snapshot(ctx context.Context) (rowcache.SourceSnapshot, error) {
	if err := s.begin(ctx); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return &sourceSnapshot{source: s.source, contents: slices.Clone(s.contents)}, nil
}

type sourceSnapshot struct {
	source   *source
	contents contents
	closed   atomic.Bool
}

func (s *sourceSnapshot) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.source.read(ctx, partition, r, func(p int) *[rowsPerPartition]revision {
		if s.closed.Load() {
			s.source.tally.wrong("table %q: a source snapshot was read after its Close", table)
		}
		return s.contents[p]
	})
}

func (s *sourceSnapshot) Close() error {
	if s.closed.Swap(true) {
		s.source.tally.wrong("a source snapshot was closed twice")
	}
	return nil
}
