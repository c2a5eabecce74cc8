package inflight_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

var partition = []byte("p")

// A fixture is one shard with one partition of a table that has a source.
type fixture struct {
	inflight.Group
	t         *testing.T
	life      *call.Life
	snapshots *snapshot.Manager
	tracker   *inflight.Tracker
	table     *table.Info
	place     mvcc.Partition
}

// run runs a test in a bubble, and checks that it leaves nothing under way.
func run(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, life: call.NewLife(time.Minute), snapshots: snapshot.NewManager()}
		pool, err := shard.NewPool(sealed.Token{}, shard.Config{Shards: 1, Memory: 8 << 20, Timeline: f.snapshots.Timeline, Seed: mvcc.RandomSeed()})
		require.NoError(t, err)
		defer pool.Close()
		defer f.life.End()
		shards := []*shard.Shard{pool.Shard(0)}
		f.Group = inflight.NewGroup(f.life, f.snapshots, expiry.NewSweeper(f.snapshots.Timeline, shards), shards)
		f.table = &table.Info{ID: mvcc.NewTable(0, mvcc.Mirrored), Mirrored: true}
		f.table.Init(1)
		f.tracker, f.place = f.For(partition), f.table.Partition(partition)

		test(t, f)

		synctest.Wait()
		var busy int
		f.asOwner(func() { busy, _ = f.tracker.Activity() })
		require.Zero(t, busy, "partitions with operations under way")
	})
}

func (f *fixture) asOwner(do func()) { f.tracker.Do(shard.Func(func(*shard.Owner) { do() })) }

func span(start, end string) keyspan.Span {
	return keyspan.Span{Start: []byte(start), End: []byte(end)}
}

func (f *fixture) mutation(op mutation.Op, key, operand string) mutation.Mutation {
	return mutation.Mutation{Table: f.table, Partition: partition, Key: []byte(key), Operand: []byte(operand), Op: op}
}

func (f *fixture) put(key, value string) mutation.Mutation {
	return f.mutation(mutation.Put, key, value)
}

// lock returns a plan that has its locks.
func (f *fixture) lock(all ...mutation.Mutation) *inflight.Plan {
	p := f.NewPlan(all)
	require.NoError(f.t, p.Lock(f.t.Context()))
	return p
}

// begin returns a plan that is on its way to a source with snapshots.
func (f *fixture) begin(all ...mutation.Mutation) *inflight.Plan {
	p := f.lock(all...)
	_, err := p.Begin(true)
	require.NoError(f.t, err)
	return p
}

func (f *fixture) land(p *inflight.Plan, outcome inflight.Outcome) {
	require.NoError(f.t, p.Apply(outcome))
	p.Release()
}

func (f *fixture) write(all ...mutation.Mutation) { f.land(f.begin(all...), inflight.Written) }

func (f *fixture) invalidate(start, end string) {
	f.land(f.NewPlan([]mutation.Mutation{f.mutation(mutation.Invalidate, start, end)}), inflight.Changed)
}

// queue starts a write, and returns once that has ended or waits for its lock.
func (f *fixture) queue(ctx context.Context, all ...mutation.Mutation) <-chan error {
	defer synctest.Wait()
	return call.Go(func() error {
		p := f.NewPlan(all)
		defer p.Release()
		if err := p.Lock(ctx); err != nil {
			return err
		}
		return p.Apply(inflight.Written)
	})
}

func format(rows *rowbuf.Rows) string {
	var all []string
	for i := range rows.Len() {
		key, value := rows.At(i)
		all = append(all, string(key)+"="+string(value))
	}
	return strings.Join(all, " ")
}

// cached returns the rows of a span, and a question mark if it comes to an unknown key.
func (f *fixture) cached(s keyspan.Span) string {
	var walk keyspan.Walk
	var rows rowbuf.Rows
	gap := false
	for walk.Reset(s, false); !walk.Done && !gap; {
		f.asOwner(func() { gap = f.tracker.Store.Read(f.place, &walk, &mvcc.ReadOptions{Seq: mvcc.Latest}, 0, &rows) })
	}
	if gap {
		return format(&rows) + "?"
	}
	return format(&rows)
}

func (f *fixture) get(key string) string { return f.cached(keyspan.Point([]byte(key))) }

// A source answers one read with some rows, once it is released.
type source struct {
	rows    string
	err     error
	release chan struct{}
	ctx     context.Context
}

func newSource(rows string) *source { return &source{rows: rows, release: make(chan struct{})} }

// Fetch ignores its context, as a stuck source does.
func (s *source) Fetch(ctx context.Context, l *inflight.Load) error {
	s.ctx = ctx
	<-s.release
	for row := range strings.FieldsSeq(s.rows) {
		key, value, _ := strings.Cut(row, "=")
		l.Page.Rows.Append([]byte(key), []byte(value))
	}
	return s.err
}

// join returns a ticket for the whole partition.
func (f *fixture) join(ctx context.Context) *inflight.Ticket {
	var k inflight.Ticket
	f.asOwner(func() { k = f.tracker.Join(ctx, f.request(partition)) })
	return &k
}

// lead starts a new load of the whole partition.
func (f *fixture) lead(rows string) (*inflight.Ticket, *source) {
	k := f.join(f.t.Context())
	s := newSource(rows)
	require.True(f.t, k.Leads(), "the reader joined another load")
	k.Start(f.t.Context(), s)
	synctest.Wait()
	return k, s
}

// answer waits for a load, and returns its rows.
func (f *fixture) answer(k *inflight.Ticket) string {
	l := k.Load
	answers, err := k.Wait(f.t.Context())
	require.NoError(f.t, err)
	require.True(f.t, answers)
	require.NoError(f.t, l.Err)
	return format(&l.Page.Rows)
}

func (f *fixture) load(rows string) {
	k, s := f.lead(rows)
	close(s.release)
	f.answer(k)
}

func (f *fixture) request(partition []byte) *inflight.Load {
	l := new(inflight.Load).Ask(f.tracker, f.table, partition, keyspan.Span{})
	l.Keep = true
	return l
}
