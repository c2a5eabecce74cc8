package shard

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
)

// eachProcs runs a test on a new shard whose senders spin, and on one whose
// senders park at once. The shard must end with no owner and an empty mailbox.
func eachProcs(t *testing.T, test func(*testing.T, *Shard)) {
	for _, procs := range []int{1, 4} {
		t.Run(fmt.Sprintf("GOMAXPROCS=%d", procs), func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(procs))
			p, err := NewPool(sealed.Token{}, Config{Shards: 1, Memory: arena.MinBudget, Timeline: mvcc.NewTimeline(sealed.Token{}), Seed: mvcc.RandomSeed()})
			require.NoError(t, err)
			s := p.Shard(0)
			test(t, s)
			p.Close()
			yieldUntil(func() bool { return s.state.Load() == idle })
			require.Empty(t, s.mailbox)
		})
	}
}

func yieldUntil(done func() bool) {
	for !done() {
		runtime.Gosched()
	}
}

func awaitQueued(s *Shard, n int) {
	yieldUntil(func() bool { return s.state.Load() == owned+int64(n)*queued })
}

// A tally counts messages in plain memory, so that the race detector sees any
// hand-over of the role that does not order them.
type tally struct {
	inside   atomic.Int32
	overlaps atomic.Int32
	total    int
}

func (c *tally) Run(*Owner) {
	if c.inside.Add(1) != 1 {
		c.overlaps.Add(1)
	}
	c.total++
	if c.total%16 == 0 {
		runtime.Gosched() // lets others find the shard owned, even on one processor
	}
	c.inside.Add(-1)
}

func TestOneOwnerAtATime(t *testing.T) {
	const senders, each = 16, 500
	eachProcs(t, func(t *testing.T, s *Shard) {
		var count tally
		var wg sync.WaitGroup
		for range senders {
			wg.Go(func() {
				for i := range each {
					switch i % 3 {
					case 0:
						assert.True(t, s.Do(&count))
					case 1:
						assert.True(t, s.Post(&count).Wait())
					default:
						o := s.Enter()
						for ; o == nil; o = s.Enter() {
							s.Quiesce()
						}
						count.Run(o)
						s.Leave()
					}
					s.TakeHits()
				}
			})
		}
		wg.Wait()
		require.Zero(t, count.overlaps.Load())
		require.Equal(t, senders*each, count.total)
	})
}

func TestEachMessageRunsOnceBeforeItsSenderGoesOn(t *testing.T) {
	const senders, each = 8, 1000
	eachProcs(t, func(t *testing.T, s *Shard) {
		var wg sync.WaitGroup
		for range senders {
			wg.Go(func() {
				runs := 0
				message := Func(func(*Owner) {
					runs++
					runtime.Gosched()
				})
				for sent := 1; sent <= each; sent++ {
					if !assert.True(t, s.Do(message)) || !assert.Equal(t, sent, runs) {
						return
					}
				}
			})
		}
		wg.Wait()
	})
}

func TestPostedMessagesRunInOrderAfterTheOwnerLeaves(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		require.NotNil(t, s.Enter())
		require.Nil(t, s.Enter(), "a second owner")
		var sent, ran []int
		var posted []*Future
		for i := range mailboxSize {
			sent = append(sent, i)
			posted = append(posted, s.Post(Func(func(*Owner) { ran = append(ran, i) })))
		}
		s.TakeHits() // must not wait
		require.Empty(t, ran)
		s.Leave()
		for _, r := range posted {
			require.True(t, r.Wait())
		}
		require.Equal(t, sent, ran)
	})
}

func TestSendersBeyondAFullMailboxAreServed(t *testing.T) {
	for _, senders := range []int{mailboxSize + 1, 10_000} {
		t.Run(fmt.Sprint(senders), func(t *testing.T) {
			if testing.Short() && senders > 1000 {
				t.Skip("many goroutines")
			}
			eachProcs(t, func(t *testing.T, s *Shard) {
				require.NotNil(t, s.Enter())
				var count tally
				var wg sync.WaitGroup
				for range senders {
					wg.Go(func() { assert.True(t, s.Post(&count).Wait()) })
				}
				awaitQueued(s, senders)
				yieldUntil(func() bool { return len(s.mailbox) == mailboxSize })
				s.Leave()
				wg.Wait()
				require.Zero(t, count.overlaps.Load())
				require.Equal(t, senders, count.total)
			})
		})
	}
}

func TestASenderServesOthersOnlyUpToALimit(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		require.NotNil(t, s.Enter())
		var count tally
		for range serveLimit {
			defer s.Post(&count).Wait()
		}
		left := make(chan struct{})
		last := s.Post(Func(func(*Owner) { <-left }))
		s.Leave() // would never return if it ran the last message
		require.Equal(t, serveLimit, count.total)
		close(left)
		require.True(t, last.Wait())
	})
}

func TestQuiesceWaitsForTheOwner(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		require.NotNil(t, s.Enter())
		finished := false
		var wg sync.WaitGroup
		wg.Go(func() {
			s.Quiesce()
			assert.True(t, finished)
		})
		awaitQueued(s, 1)
		finished = true
		s.Leave()
		wg.Wait()
	})
}

func TestCloseDividesTheMailbox(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		require.NotNil(t, s.Enter())
		var count tally
		before := s.Post(&count)
		var wg sync.WaitGroup
		wg.Go(s.owner.pool.Close)
		yieldUntil(func() bool { return len(s.mailbox) == 2 })
		after := s.Post(&count)
		s.Leave()
		wg.Wait()

		require.True(t, before.Wait())
		require.False(t, after.Wait())
		require.False(t, s.Do(&count))
		require.Nil(t, s.Enter())
		require.Equal(t, 1, count.total)
		_, outcome, _ := s.Store().Peek(mvcc.Partition{}, nil, mvcc.Probe{}, nil, nil)
		require.Equal(t, mvcc.Closed, outcome)
	})
}

func TestSendersRacingWithCloseLearnWhetherTheyRan(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		var count tally
		var confirmed atomic.Int32
		var wg sync.WaitGroup
		for range 32 {
			wg.Go(func() {
				for s.Do(&count) {
					if confirmed.Add(1) > 2000 {
						s.owner.pool.Close()
					}
				}
			})
		}
		wg.Wait()
		require.Equal(t, int(confirmed.Load()), count.total)
	})
}

func TestSharedLocksKeepOwnersOut(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		require.True(t, s.TryRLock())
		require.True(t, s.TryRLock())
		var c tally
		future := s.Post(&c)
		require.False(t, s.TryRLock(), "a shared lock was granted before a waiting message")
		s.RUnlock()
		require.Zero(t, c.total, "a message ran beside a shared lock")
		s.RUnlock()
		require.True(t, future.Wait())
		require.Equal(t, 1, c.total)
	})
}

func TestSharedLocksAndSendersNeverOverlap(t *testing.T) {
	eachProcs(t, func(t *testing.T, s *Shard) {
		var c tally
		var all sync.WaitGroup
		for range 8 {
			all.Go(func() {
				for range 500 {
					s.Do(&c)
					if s.TryRLock() {
						before := c.total
						runtime.Gosched()
						assert.Equal(t, before, c.total)
						s.RUnlock()
					}
				}
			})
		}
		all.Wait()
		require.Equal(t, 8*500, c.total)
	})
}
