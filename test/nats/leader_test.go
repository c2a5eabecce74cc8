package nats_test

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/test/nats/natstest"
)

// A counter is a key that one instance keeps raising, with the moments at which that was published.
type counter struct {
	mu        sync.Mutex
	published []publication
}

type publication struct {
	value int
	at    time.Time
}

func (c *counter) add(value int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.published = append(c.published, publication{value, time.Now()})
}

// before returns how many values were published before a moment, and the last of them.
func (c *counter) before(moment time.Time) (count, value int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.published {
		if p.at.Before(moment) {
			count, value = count+1, p.value
		}
	}
	return count, value
}

func (c *counter) awaitMore(t *testing.T, more int) {
	t.Helper()
	from, _ := c.before(time.Now())
	eventually(t, "more changes are published", func() bool {
		count, _ := c.before(time.Now())
		return count >= from+more
	})
}

// A leader that is cut off goes on answering its clients, with a stream that the others have left behind.
func TestNoInstanceTrustsALeaderThatIsCutOff(t *testing.T) {
	t.Parallel()
	const maxLag = time.Second
	for name, cutOff := range map[string]func(*natstest.Proxy){"stalled": (*natstest.Proxy).Stall, "closed": (*natstest.Proxy).Cut} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := natstest.NewDivisibleCluster(t)
			db := new(database)
			counters, nodes, maps := make([]counter, 3), make([]*node, 3), make([]users, 3)
			for i, s := range cluster.Servers {
				nodes[i] = newNodeWith(t, s, natsplane.Options{MaxLag: maxLag, Replicas: 3})
				maps[i] = nodes[i].users(db)
			}

			ctx, stop := context.WithCancel(t.Context())
			var workers sync.WaitGroup
			var checks atomic.Int64
			defer workers.Wait()
			defer stop()
			repeat := func(step func()) {
				workers.Go(func() {
					for ; ctx.Err() == nil && !t.Failed(); time.Sleep(25 * time.Millisecond) {
						step()
					}
				})
			}
			for i, m := range maps {
				assertAllBefore := func(moment time.Time) {
					for key := range counters {
						_, want := counters[key].before(moment)
						text, _, err := m.Get(t.Context(), int64(key))
						assert.NoError(t, err)
						got, _ := strconv.Atoi(text) // "" before the first change
						assert.GreaterOrEqual(t, got, want, "instance %d, key %d", i, key)
					}
					checks.Add(1)
				}
				value := 0
				repeat(func() {
					value++
					db.set(int64(i), strconv.Itoa(value))
					if m.Invalidate(ctx, int64(i)) == nil {
						counters[i].add(value)
					}
				})
				repeat(func() { assertAllBefore(time.Now().Add(-maxLag)) })
				repeat(func() {
					began := time.Now()
					if nodes[i].Sync(ctx) == nil {
						assertAllBefore(began)
					}
				})
			}

			counters[0].awaitMore(t, 10)
			leader, err := cluster.Leader(t.Context(), streamName)
			require.NoError(t, err)
			for _, route := range cluster.RoutesOf(leader) {
				cutOff(route)
			}
			for i, s := range cluster.Servers {
				if s == leader {
					eventually(t, "the leader's instance reads through", func() bool { return maps[i].stats().Suspended })
				} else {
					counters[i].awaitMore(t, 40) // which takes longer than MaxLag
				}
			}
			for _, route := range cluster.RoutesOf(leader) {
				route.Heal()
			}
			for i := range counters {
				counters[i].awaitMore(t, 10)
				eventually(t, "each instance is trusted again", func() bool { return !maps[i].stats().Suspended })
			}
			assert.Positive(t, checks.Load())
		})
	}
}
