//go:build unix

package nats_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
	"github.com/shoal/shoal/test/nats/natstest"
)

// BenchmarkBackplane has one cache that writes, and others that hear it. They share this process,
// and each has its own connection and plane. They compete with the servers for one machine, so
// estimate a larger fleet from the CPU times.
func BenchmarkBackplane(b *testing.B) {
	for _, servers := range []int{1, 3} {
		for _, caches := range []int{3, 200} {
			b.Run(fmt.Sprintf("servers=%d,caches=%d", servers, caches), func(b *testing.B) {
				f := newBenchFleet(b, servers > 1, caches)
				b.Run("idle", f.idle)
				b.Run("latency", f.latency)
				b.Run("writers=1", func(b *testing.B) { f.throughput(b, 1, 1) })
				b.Run("writers=64", func(b *testing.B) { f.throughput(b, 64, 1) })
				b.Run("batch=100", func(b *testing.B) { f.throughput(b, 1, 100) })
			})
		}
	}
}

type benchFleet struct {
	servers []*natstest.Server
	writer  benchCache
	readers []benchCache
	lastKey atomic.Int64 // each is written once
}

type benchCache struct {
	conn  *nats.Conn
	plane *natsplane.Plane
	users *typed.Map[int64, int64]
}

func newBenchFleet(b *testing.B, clustered bool, readers int) *benchFleet {
	cluster, err := natstest.StartServers(b.Context(), clustered)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, cluster.Close()) })
	all := make([]benchCache, 1+readers)
	for i := range all {
		c := &all[i]
		c.conn = natstest.Connect(b, cluster.Servers[i%len(cluster.Servers)].URL())
		c.plane, err = natsplane.Open(b.Context(), c.conn, natsplane.Options{Replicas: len(cluster.Servers)})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, c.plane.Close()) })
		c.users, err = typed.NewMap(typed.MapOptions[int64, int64]{
			Name: "users", Memory: 1 << 20, Backplane: c.plane,
			Load: func(_ context.Context, id int64) (int64, error) { return id, nil },
		})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, c.users.Close()) })
	}
	return &benchFleet{servers: cluster.Servers, writer: all[0], readers: all[1:]}
}

// idle reports what it costs one cache a second to prove that it has missed nothing.
func (f *benchFleet) idle(b *testing.B) {
	time.Sleep(5 * time.Second) // the traffic of the start is over within the default MaxLag
	used := f.meter(b)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	u := used()
	b.ReportMetric(u.messagesIn/float64(b.N), "msgs-in/s")
	b.ReportMetric(u.messagesOut/float64(b.N), "msgs-out/s")
	b.ReportMetric(u.bytesIn/float64(b.N), "B-in/s")
	b.ReportMetric(u.bytesOut/float64(b.N), "B-out/s")
	caches := len(f.readers) + 1 // the writer is idle too
	b.ReportMetric(u.serverMicros/float64(b.N*caches), "server-µs/s")
	b.ReportMetric(u.cacheMicros/float64(b.N*caches), "cache-µs/s")
}

// latency makes one write at a time, of a key that every cache holds. It reports the time until
// the write returns, until each cache and all have forgotten the key, and that of an idle Sync.
func (f *benchFleet) latency(b *testing.B) {
	ctx := b.Context()
	// Observers are told once a cache has changed. Polling would take a core from the server.
	forgotten := make(chan time.Time, len(f.readers))
	note := func() {
		select {
		case forgotten <- time.Now():
		default: // more changes than writes, which requireHeld finds out
		}
	}
	for _, c := range f.readers {
		stop, err := c.users.Table().Untyped().Observe(ctx, func([]rowcache.Mutation) func() { return note })
		require.NoError(b, err)
		defer stop()
	}
	times := map[string][]time.Duration{}
	for b.Loop() {
		id := f.lastKey.Add(1)
		for _, c := range f.readers {
			_, _, err := c.users.Get(ctx, id)
			require.NoError(b, err)
		}
		f.requireHeld(b, id, true)
		start := time.Now()
		require.NoError(b, f.writer.users.Put(ctx, id, id))
		times["write"] = append(times["write"], time.Since(start))
		var effects []time.Duration
		for range f.readers {
			select {
			case at := <-forgotten:
				effects = append(effects, at.Sub(start))
			case <-time.After(harness.Patience):
				b.Fatalf("only %d caches heard of a write", len(effects))
			}
		}
		f.requireHeld(b, id, false)
		times["each"] = append(times["each"], effects...)
		times["all"] = append(times["all"], slices.Max(effects))

		start = time.Now()
		require.NoError(b, f.readers[int(id)%len(f.readers)].plane.Sync(ctx))
		times["sync"] = append(times["sync"], time.Since(start))
		time.Sleep(slices.Max(effects)) // its message goes to all, and must not delay the next write
	}
	b.ReportMetric(0, "ns/op") // that includes the pause
	for name, samples := range times {
		b.ReportMetric(harness.Percentile(samples, 50), name+"-p50-ms")
		b.ReportMetric(harness.Percentile(samples, 99), name+"-p99-ms")
	}
}

func (f *benchFleet) requireHeld(b *testing.B, id int64, want bool) {
	for _, c := range f.readers {
		_, held, err := c.users.GetCached(id)
		require.NoError(b, err)
		require.Equal(b, want, held)
	}
}

// throughput counts the time until every cache has applied the last write. So a backlog
// does not flatter it, unless a cache skips that by a gap.
func (f *benchFleet) throughput(b *testing.B, goroutines, keysPerWrite int) {
	used := f.meter(b)
	var writes atomic.Int64
	var writers, syncs errgroup.Group
	for range goroutines {
		writers.Go(func() (err error) {
			var batch typed.Batch
			for err == nil && writes.Add(1) <= int64(b.N) {
				batch.Reset()
				for range keysPerWrite {
					f.writer.users.Table().In(&batch).Put(f.lastKey.Add(1), struct{}{}, 0)
				}
				err = batch.Apply(b.Context(), f.writer.users.Cache())
			}
			return err
		})
	}
	require.NoError(b, writers.Wait())
	for _, c := range f.readers {
		syncs.Go(func() error { return c.plane.Sync(b.Context()) })
	}
	require.NoError(b, syncs.Wait())
	b.StopTimer()

	u := used()
	keys := float64(b.N * keysPerWrite)
	b.ReportMetric(keys/b.Elapsed().Seconds(), "keys/s")
	b.ReportMetric(u.applied/b.Elapsed().Seconds(), "msgs/s")
	b.ReportMetric(u.bytesIn/keys, "B/key")
	b.ReportMetric(u.serverMicros/u.applied/float64(len(f.readers)), "server-µs/delivery")
	b.ReportMetric(u.cacheMicros/keys/float64(len(f.readers)+1), "cache-µs/key")
	b.ReportMetric(u.suspensions, "suspensions")
	b.ReportMetric(u.gaps, "gaps")
}

type usage struct {
	// CPU time, of all the servers and of all the caches.
	serverMicros, cacheMicros float64
	// Means over the readers. Bytes leave out subjects and the protocol's framing.
	messagesIn, messagesOut, bytesIn, bytesOut float64
	applied, gaps, suspensions                 float64
}

// meter returns a function that tells what the fleet has used since.
func (f *benchFleet) meter(b *testing.B) func() usage {
	var u usage
	add := func(sign float64) {
		cpu, err := child.CPUTime()
		require.NoError(b, err)
		u.cacheMicros += sign * float64(cpu.Microseconds())
		for _, s := range f.servers {
			cpu, err := s.CPUTime()
			require.NoError(b, err)
			u.serverMicros += sign * float64(cpu.Microseconds())
		}
		weight := sign / float64(len(f.readers))
		for _, c := range f.readers {
			traffic, feed := c.conn.Stats(), c.users.Cache().Stats().Feeds[streamName]
			u.messagesIn += weight * float64(traffic.InMsgs)
			u.messagesOut += weight * float64(traffic.OutMsgs)
			u.bytesIn += weight * float64(traffic.InBytes)
			u.bytesOut += weight * float64(traffic.OutBytes)
			u.applied += weight * float64(feed.Transactions)
			u.gaps += weight * float64(feed.Gaps)
			u.suspensions += weight * float64(feed.Suspensions)
		}
	}
	add(-1)
	b.ResetTimer()
	return func() usage {
		add(1)
		return u
	}
}
