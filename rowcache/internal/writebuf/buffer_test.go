package writebuf_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

const limit = 16 << 10

var (
	users   = &table.Info{Name: "users"}
	errDown = errors.New("the source is down")
)

type budget struct{ atomic.Int64 }

func (*budget) BufferLimit() int64 { return limit }
func (b *budget) Withheld() int64  { return b.Load() }

func (b *budget) Withhold(bytes int64) error {
	b.Store(bytes)
	return nil
}

type health int

const (
	up health = iota
	down
	silent
)

// A source is a buffer, and the values that it has flushed.
type source struct {
	*writebuf.Buffer
	mu     sync.Mutex
	health health
	values []string
}

func open(g *writebuf.Group, h health) *source {
	s := &source{health: h}
	s.Buffer = g.Open(s.through)
	return s
}

func (s *source) through(ctx context.Context, batch []mutation.Mutation) error {
	s.mu.Lock()
	h := s.health
	for i := 0; h == up && i < len(batch); i++ {
		s.values = append(s.values, string(batch[i].Operand))
	}
	s.mu.Unlock()
	switch h {
	case down:
		return errDown
	case silent:
		<-ctx.Done()
		return ctx.Err()
	}
	return nil
}

// restore lets the attempts from now on succeed.
func (s *source) restore() {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health = up
}

func (s *source) flushed() []string {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.values
}

func (s *source) put(ctx context.Context, value string) error {
	return s.Write(ctx, []mutation.Mutation{{Table: users, Partition: []byte("p"), Key: []byte("k"), Operand: []byte(value), Op: mutation.Put}})
}

func newest(v *memtable.View) string {
	return string(v.Newest(users, []byte("p"), []byte("k")).Operand)
}

func counts(g *writebuf.Group) (writes, bytes int64) {
	synctest.Wait()
	writes, bytes, _ = g.Counts()
	return writes, bytes
}

func withGroup(t *testing.T, test func(*testing.T, *writebuf.Group)) {
	synctest.Test(t, func(t *testing.T) {
		g := &writebuf.Group{Life: call.NewLife(time.Minute), Snapshots: snapshot.NewManager(), Budget: new(budget)}
		defer g.Life.End()
		test(t, g)
	})
}

func TestWritesStayReadableUntilTheSourceHasThem(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, down)
		require.NoError(t, s.put(t.Context(), "1"))
		require.NoError(t, s.put(t.Context(), "2"))
		require.ErrorIs(t, s.Flush(t.Context()), errDown)
		require.Equal(t, "2", newest(s.View()))
		require.Equal(t, map[string]bool{"p": true}, s.Partitions(users))

		s.restore()
		require.NoError(t, s.Flush(t.Context()))
		require.Equal(t, []string{"1", "2"}, s.flushed())
		require.Nil(t, s.View())
		writes, bytes := counts(g)
		require.Zero(t, writes)
		require.Zero(t, bytes)
	})
}

func TestAFullBufferHoldsWritersUp(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, down)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var accepted []string
		for i := range 1000 {
			if err := s.put(ctx, strconv.Itoa(i)); err != nil {
				require.ErrorIs(t, err, context.DeadlineExceeded)
				require.ErrorContains(t, err, errDown.Error())
				require.NotErrorIs(t, err, errDown, "that is the error of another write")
				break
			}
			accepted = append(accepted, strconv.Itoa(i))
		}
		writes, bytes := counts(g)
		require.EqualValues(t, len(accepted), writes)
		require.LessOrEqual(t, bytes, min(limit, g.Budget.Withheld()))

		s.restore()
		require.NoError(t, s.put(t.Context(), "last"))
		require.Equal(t, append(accepted, "last"), s.flushed())
	})
}

func TestALargeBatchIsWrittenThroughInItsTurn(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, down)
		large := strings.Repeat("x", limit)
		require.NoError(t, s.put(t.Context(), "before"))
		written := call.Go(func() error { return s.put(t.Context(), large) })
		s.restore()
		require.NoError(t, s.put(t.Context(), "after"))
		require.NoError(t, <-written)
		require.Equal(t, []string{"before", large, "after"}, s.flushed())
	})
}

func TestASnapshotKeepsTheWritesThatItSees(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, down)
		require.NoError(t, s.put(t.Context(), "seen"))
		lease := g.Snapshots.Open()
		require.NoError(t, s.put(t.Context(), "later"))
		held := g.Hold(lease.Seq)
		s.restore()
		require.NoError(t, g.Flush(t.Context()))

		require.Len(t, held, 1)
		require.Equal(t, "seen", newest(&held[0].View))
		_, bytes := counts(g)
		require.Positive(t, bytes)
		held[0].Release()
		_, bytes = counts(g)
		require.Zero(t, bytes)
	})
}

func TestASilentSourceHoldsUpNoOther(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		stuck, healthy := open(g, silent), open(g, up)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for ctx.Err() == nil {
			_ = stuck.put(ctx, "stuck") // until it is full
		}
		ctx, cancel = context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for range 200 {
			require.NoError(t, healthy.put(ctx, "v"))
		}
		require.NoError(t, healthy.Flush(ctx))
	})
}

func TestASilentFlushIsRepeatedAfterTheTimeout(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, silent)
		require.NoError(t, s.put(t.Context(), "1"))
		s.restore()
		time.Sleep(g.Life.Timeout + time.Second)
		require.Equal(t, []string{"1"}, s.flushed())
	})
}

func TestDrainSaysWhatIsLeftAndKeepsIt(t *testing.T) {
	for h, want := range map[health]error{down: errDown, silent: context.DeadlineExceeded} {
		withGroup(t, func(t *testing.T, g *writebuf.Group) {
			s := open(g, h)
			require.NoError(t, s.put(t.Context(), "1"))
			require.NoError(t, s.put(t.Context(), "2"))
			err := g.Drain()
			require.ErrorContains(t, err, `2 writes are not flushed, to tables ["users"]`)
			require.ErrorIs(t, err, want)
			require.NoError(t, s.put(t.Context(), "3"))

			s.restore()
			require.NoError(t, g.Drain())
			require.Equal(t, []string{"1", "2", "3"}, s.flushed())
			require.ErrorIs(t, s.put(t.Context(), "4"), call.ErrClosed)
		})
	}
}

func TestAbandonGivesTheWritesUp(t *testing.T) {
	withGroup(t, func(t *testing.T, g *writebuf.Group) {
		s := open(g, silent)
		require.NoError(t, s.put(t.Context(), "1"))
		require.ErrorContains(t, g.Abandon(), `1 writes are not flushed, to tables ["users"]`)
		require.ErrorIs(t, s.put(t.Context(), "2"), call.ErrClosed)
		require.NoError(t, g.Abandon())
		require.NoError(t, g.Drain())
	})
}
