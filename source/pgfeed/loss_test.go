package pgfeed

import (
	"bytes"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

const ourSlots = " FROM pg_replication_slots WHERE database = current_database()"

// requireReadsThrough checks that each change shows with no Sync.
func (f *fixture) requireReadsThrough() {
	f.Helper()
	require.True(f, f.stats().Suspended)
	for range 2 {
		f.exec("UPDATE t SET v = v || '+'")
		require.NotZero(f, f.mirrors("t", 1))
	}
	f.sync()
}

// requireRecovers checks that the feed comes back, and works.
func (f *fixture) requireRecovers() {
	f.Helper()
	f.await("a change made in place", func() bool {
		f.warm("t", 1)
		f.commit("UPDATE t SET v = md5(v)")
		return f.mirrors("t", 1) == 0
	})
	f.awaitSQL("SELECT count(*) = 1" + ourSlots)
}

func TestIdleFeedStaysConnectedAndReleasesWAL(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	f.follow(Options{URL: f.url + "&wal_sender_timeout=2s"}).warm("t", 1)
	slot := f.slot()

	pgtest.Open(t, sharedServer.Cluster(t).Database(t), plainTable)
	written := ask[string](f, "SELECT pg_current_wal_lsn()::text")
	f.await("the slot to move on", func() bool {
		f.exec("CHECKPOINT") // logs the record at which a slot can restart
		return ask[bool](f, "SELECT restart_lsn >= $1::text::pg_lsn"+ourSlots, written)
	})
	f.awaitSQL("SELECT reply_time > backend_start + '2.5 s' FROM pg_stat_replication WHERE pid = (SELECT active_pid" + ourSlots + ")")
	require.Equal(t, slot, f.slot())
	require.Zero(t, f.mirrors("t", 1))
}

func TestLostConnection(t *testing.T) {
	for name, lose := range map[string]func(*fixture, *proxy){
		"cut":           func(_ *fixture, p *proxy) { p.cut() },
		"stream killed": func(f *fixture, _ *proxy) { f.exec("SELECT pg_terminate_backend(active_pid)" + ourSlots) },
		"control killed": func(f *fixture, _ *proxy) {
			f.exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'shoal_pgfeed' AND backend_type <> 'walsender'")
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := unfed(t, plainTable+publishAll)
			p := f.proxy()
			var log bytes.Buffer
			f.follow(Options{URL: p.url, Logger: slog.New(slog.NewTextHandler(&log, nil))}).warm("t", 1)
			obstacle := f.begin("SELECT pg_current_xact_id()") // to a new slot
			lose(f, p)
			f.awaitErr("suspended")
			f.requireReadsThrough()
			require.NoError(t, obstacle.Commit())
			f.requireRecovers()
			require.NoError(t, f.feed.Close())
			require.Regexp(t, "(?s)pgfeed suspended.*pgfeed resumed", log.String())
		})
	}
}

func TestSilentConnection(t *testing.T) {
	for name, gate := range map[string]func(*proxy) *sync.RWMutex{
		"stream":  func(p *proxy) *sync.RWMutex { return &p.stream },
		"control": func(p *proxy) *sync.RWMutex { return &p.control },
	} {
		t.Run(name, func(t *testing.T) {
			f := unfed(t, plainTable+publishAll)
			p := f.proxy()
			f.follow(Options{URL: p.url, MaxLag: shortLag}).warm("t", 1)
			release := f.stall(gate(p))
			before := p.connections()
			f.await("the lag to show", func() bool { return f.stats().Lag > 2*shortLag && f.stats().Suspended })
			f.requireReadsThrough()
			require.Error(t, follower{f.feed.log}.Sync(f.ctx()))

			f.await("the feed to give the slot up", func() bool { return p.connections() > before })
			release()
			f.requireRecovers()
		})
	}
}

func TestWatchdogNeedsNoOtherGoroutine(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{MaxLag: shortLag})
	f.warm("t", 1)
	var gate sync.RWMutex
	stop, err := f.table("t").Observe(f.ctx(), func(mutations []rowcache.Mutation) func() {
		if mutations[0].Op == rowcache.OpPut { // in Apply
			gate.RLock()
			defer gate.RUnlock()
		}
		return func() {}
	})
	require.NoError(t, err)
	defer stop()
	release := f.stall(&gate)
	defer release()
	f.await("a suspension", func() bool {
		f.exec("UPDATE t SET v = 'stuck'")
		time.Sleep(20 * time.Millisecond)
		return f.feed.Err() != nil
	})
	f.mirrors("t", 1)
	release()
	f.requireRecovers()
}

func TestServerRestart(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	f := prepare(t, cluster.URL("postgres"), plainTable+publishAll, sqlsource.Options{})
	f.db.SetMaxIdleConns(0)
	f.follow(Options{})
	for _, stop := range []func(){cluster.Stop, cluster.Crash} {
		f.warm("t", 1)
		stop()
		f.awaitErr("suspended")
		_, _, err := f.table("t").Get(f.ctx(), number(1), number(1), nil)
		require.Error(t, err, "a row that may be stale is not served")
		require.NoError(t, cluster.Restart(f.ctx()))
		f.exec("UPDATE t SET v = v || '!'")
		f.requireRecovers()
	}
}

func TestClose(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 1)
	require.True(t, ask[bool](f, "SELECT temporary"+ourSlots))
	require.NoError(t, f.feed.Close())
	require.ErrorIs(t, f.feed.Err(), rowcache.ErrClosed)
	f.requireReadsThrough()
	f.awaitSQL("SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'shoal_pgfeed'")
	f.awaitSQL("SELECT count(*) = 0" + ourSlots)
}

func TestFeedEndsOnFindingItsCacheClosed(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	require.NoError(t, f.cache.Close())
	f.exec("DELETE FROM t")
	f.awaitSQL("SELECT count(*) = 0" + ourSlots)
	require.ErrorIs(t, f.feed.Err(), rowcache.ErrClosed)
}
