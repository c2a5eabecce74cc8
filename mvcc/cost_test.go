package mvcc

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/lru"
)

func number(n int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)<<8|1) }

// withRows returns a store that knows its whole partition, whose keys are 0 to n-1 times a stride.
func withRows(t testing.TB, kind Kind, n, stride int) *fixture {
	f := newFixture(t, kind, lru.Adaptive)
	if kind != Plain {
		f.load(keyspan.Span{}, &rowbuf.Rows{})
	}
	for i := range n {
		f.put(number(i*stride), number(i))
	}
	return f
}

// scanWork returns the moves that it takes to read so many rows from one end.
func (f *fixture) scanWork(seq Seq, reverse bool, limit int) (moves int) {
	var w keyspan.Walk
	var rows rowbuf.Rows
	for w.Reset(keyspan.Span{}, reverse); rows.Len() < limit; {
		require.False(f.t, w.Done)
		var c cursor
		at := f.find(f.p)
		f.openCursor(&c, &at, &w, ReadOptions{Seq: seq}, true)
		require.False(f.t, c.read(&w, limit-rows.Len(), &rows))
		moves += c.moves
	}
	return moves
}

// writePatterns are the ith write to a partition of 100 rows whose keys lie 1,000 apart.
var writePatterns = map[string]func(f *fixture, i int){
	"one key":   func(f *fixture, i int) { f.put(number(5000), number(i)) },
	"every key": func(f *fixture, i int) { f.put(number(i%100*1000), number(i)) },
	"append":    func(f *fixture, i int) { f.put(number(100_000+i), number(i)) },
	"queue": func(f *fixture, i int) {
		f.put(number((100+i)*1000), number(i))
		f.delete(number(i * 1000))
	},
	"append and trim": func(f *fixture, i int) {
		f.put(number((100+i)*1000), number(i))
		f.deleteRange(keyspan.Span{End: number((i + 1) * 1000)})
	},
}

func withSnapshots(t testing.TB, kind Kind, pattern string, n int) (f *fixture, seqs []Seq) {
	f = withRows(t, kind, 100, 1000)
	for i := range n {
		seqs = append(seqs, f.snapshot())
		writePatterns[pattern](f, i)
	}
	return f, seqs
}

func TestScanWorkDoesNotGrowWithSnapshots(t *testing.T) {
	const movesPerRow = 5
	for name, kind := range kinds {
		for pattern := range writePatterns {
			t.Run(name+"/"+pattern, func(t *testing.T) {
				f, seqs := withSnapshots(t, kind, pattern, 1000)
				require.EqualValues(t, 1001, f.Counts(f.p.Table).Versions)
				readers := []Seq{Latest, seqs[999], seqs[0]}
				if pattern == "one key" || pattern == "every key" {
					readers = append(readers, seqs[1], seqs[500])
				}
				for _, seq := range readers {
					assert.LessOrEqual(t, f.scanWork(seq, false, 100), 100*movesPerRow, "at %d", seq)
					assert.LessOrEqual(t, f.scanWork(seq, true, 100), 100*movesPerRow, "in reverse at %d", seq)
				}
			})
		}
	}
}

func TestSnapshotJumpsOverLaterRows(t *testing.T) {
	f, _ := withSnapshots(t, Plain, "one key", 5)
	seq := f.snapshot()
	for i := range 10_000 {
		f.put(number(100_000+i), nil)
	}
	assert.LessOrEqual(t, f.scanWork(seq, true, 1), 30)
}

func TestPopWorkDoesNotGrowWithDeletedRows(t *testing.T) {
	const rows = 2000
	for name, kind := range kinds {
		for _, reverse := range []bool{false, true} {
			for _, inLayer := range []bool{false, true} {
				t.Run(fmt.Sprint(name, "/reverse=", reverse, "/inLayer=", inLayer), func(t *testing.T) {
					f := withRows(t, kind, rows, 1)
					f.snapshot()
					if inLayer {
						for i := range rows {
							f.put(number(i), nil)
						}
						f.snapshot()
					}
					for i := range rows {
						require.LessOrEqual(t, f.scanWork(Latest, reverse, 1), 40, "after %d", i)
						if reverse {
							i = rows - 1 - i
						}
						f.delete(number(i))
					}
					require.NoError(t, f.Check())
				})
			}
		}
	}
}

func TestAStaticRowOfADatedTableTakesOneWordMore(t *testing.T) {
	bytesOf := func(kind Kind) int64 {
		f := newFixture(t, kind, lru.SIEVE)
		f.put(nil, make([]byte, 40))
		return f.Counts(f.p.Table).Bytes
	}
	require.Equal(t, bytesOf(Mirrored)+8, bytesOf(Dated))
}

func BenchmarkScanUnderSnapshots(b *testing.B) {
	for _, pattern := range []string{"one key", "every key", "append", "queue"} {
		for _, n := range []int{1, 100, 1000} {
			f, seqs := withSnapshots(b, Mirrored, pattern, n)
			for reader, seq := range []Seq{Latest, seqs[n/2]} {
				b.Run(fmt.Sprintf("writes=%s/snapshots=%d/reader=%s", pattern, n, []string{"newest", "middle"}[reader]), func(b *testing.B) {
					var w keyspan.Walk
					var rows rowbuf.Rows
					for b.Loop() {
						w.Reset(keyspan.Span{}, false)
						f.scan(&w, seq, 100, &rows)
					}
					require.Equal(b, 100, rows.Len())
				})
			}
		}
	}
}

func BenchmarkPopUnderASnapshot(b *testing.B) {
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint("rows=", n), func(b *testing.B) {
			var f *fixture
			var w keyspan.Walk
			var rows rowbuf.Rows
			for i := range b.N {
				if i%n == 0 {
					b.StopTimer()
					f = withRows(b, Plain, n, 1)
					f.snapshot()
					b.StartTimer()
				}
				w.Reset(keyspan.Span{}, false)
				f.scan(&w, Latest, 1, &rows)
				key, _ := rows.At(0)
				f.delete(key)
			}
		})
	}
}
