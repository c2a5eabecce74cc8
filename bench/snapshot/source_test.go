package snapshot

import (
	"bytes"
	"context"
	"encoding/binary"
	"iter"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
)

const (
	partitions    = 2000
	partitionRows = 8
	valueSize     = 200
	latency       = time.Millisecond // of each call of the source
)

// A rowID names a row. Its value ends in its version, which counts the writes to it.
type rowID struct {
	partition uint16
	key       byte
}

type version uint32

func partitionKey(p uint16) []byte { return binary.BigEndian.AppendUint16(nil, p) }
func (v version) bytes() []byte {
	return binary.BigEndian.AppendUint32(make([]byte, valueSize-4, valueSize), uint32(v))
}
func versionOf(value []byte) version { return version(binary.BigEndian.Uint32(value[valueSize-4:])) }

// A commit numbers a write to the source.
type commit int64

// A source has every version of its rows. It works halfway through each call's latency.
type source struct {
	mu      sync.Mutex
	commits [partitions][partitionRows][]commit
	last    commit
	log     chan logEntry // nil with no feed

	snapshots atomic.Int64
}

func (s *source) call(work func()) {
	time.Sleep(latency / 2)
	s.mu.Lock()
	work()
	s.mu.Unlock()
	time.Sleep(latency / 2)
}

func (s *source) Read(_ context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.readAt(math.MaxInt64, partition, r)
}

func (s *source) readAt(at commit, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		var rows []rowcache.Row
		s.call(func() {
			for i, commits := range &s.commits[binary.BigEndian.Uint16(partition)] {
				key := []byte{byte(i)}
				if bytes.Compare(key, r.Start) >= 0 && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0) {
					n, _ := slices.BinarySearch(commits, min(at, s.last)+1)
					rows = append(rows, rowcache.Row{Key: key, Value: version(n).bytes()})
				}
			}
		})
		if r.Reverse {
			slices.Reverse(rows)
		}
		for i, row := range rows {
			if r.Limit > 0 && i == r.Limit || !yield(row, nil) {
				return
			}
		}
	}
}

// Write takes puts of the next version of a row.
func (s *source) Write(_ context.Context, mutations []rowcache.Mutation) error {
	s.call(func() {
		s.last++
		var logged []rowcache.Mutation
		for _, m := range mutations {
			commits := &s.commits[binary.BigEndian.Uint16(m.Partition)][m.Key[0]]
			*commits = append(*commits, s.last)
			m.Partition, m.Key, m.Value = bytes.Clone(m.Partition), bytes.Clone(m.Key), bytes.Clone(m.Value)
			logged = append(logged, m)
		}
		if s.log != nil {
			s.log <- logEntry{transaction: logged}
		}
	})
	return nil
}

// A snapshotter is a source that can hold a point in time.
type snapshotter struct{ *source }

func (s snapshotter) Snapshot(context.Context) (rowcache.SourceSnapshot, error) {
	s.snapshots.Add(1)
	snapshot := sourceSnapshot{source: s.source}
	s.call(func() { snapshot.at = s.last })
	return snapshot, nil
}

type sourceSnapshot struct {
	source *source
	at     commit
}

func (s sourceSnapshot) Read(_ context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.source.readAt(s.at, partition, r)
}

func (sourceSnapshot) Close() error { return nil }

// A logEntry is a transaction, or a mark that Sync waits for.
type logEntry struct {
	transaction []rowcache.Mutation
	reached     chan struct{}
}

// A follower feeds a source's log to a cache.
type follower chan logEntry

func (follower) Lag() time.Duration { return 0 }

func (f follower) Sync(ctx context.Context) error {
	reached := make(chan struct{})
	f <- logEntry{reached: reached}
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run returns the first error of Apply, once stop is closed.
func (f follower) run(feed *rowcache.Feed, stop <-chan struct{}) (first error) {
	for {
		select {
		case <-stop:
			return first
		case e := <-f:
			if e.reached != nil {
				close(e.reached)
				continue
			}
			err := feed.Apply(e.transaction)
			if first == nil {
				first = err
			}
		}
	}
}
