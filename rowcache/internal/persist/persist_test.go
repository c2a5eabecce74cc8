package persist_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/persist"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

var (
	plain    = &table.Info{StableName: "t", ID: mvcc.NewTable(0, mvcc.Plain)}
	mirrored = &table.Info{StableName: "t", ID: mvcc.NewTable(1, mvcc.Mirrored), Mirrored: true}
)

// A saved is a shard and its saver.
type saved struct {
	*persist.Saver
	t        *testing.T
	shard    *shard.Shard
	timeline *mvcc.Timeline
}

func withSaver(t *testing.T, test func(*testing.T, saved)) {
	synctest.Test(t, func(t *testing.T) {
		timeline := mvcc.NewTimeline(sealed.Token{})
		pool, err := shard.NewPool(sealed.Token{}, shard.Config{Shards: 1, Memory: 16 << 20, Timeline: timeline, Seed: mvcc.RandomSeed()})
		require.NoError(t, err)
		defer pool.Close()
		test(t, saved{persist.NewSaver(call.NewLife(time.Minute), timeline, []*shard.Shard{pool.Shard(0)}), t, pool.Shard(0), timeline})
	})
}

func (s saved) put(t *table.Info, partition, value string, ttl time.Duration) {
	var options mvcc.WriteOptions
	if ttl > 0 {
		options.Expires = s.timeline.Clock() + mvcc.Deadline(ttl)
	}
	for done := false; !done; {
		s.shard.Change(shard.Func(func(o *shard.Owner) {
			done = o.Done(o.Store().Put(t.Partition([]byte(partition)), []byte("k"), []byte(value), mvcc.Probe{}, options))
		}))
	}
}

func (s saved) saveTo(w io.Writer, t *table.Info) error {
	return s.Save(s.t.Context(), w, func() []*table.Info { return []*table.Info{t} })
}

func (s saved) file(t *table.Info) []byte {
	var file bytes.Buffer
	require.NoError(s.t, s.saveTo(&file, t))
	return file.Bytes()
}

// A target lists what it is asked to restore.
type target struct {
	info  *table.Info
	err   error
	calls []string
	reads []time.Time

	timeline *mvcc.Timeline
}

func (t *target) Info() *table.Info { return t.info }

func (t *target) Insert(partition, key, value []byte, o mvcc.WriteOptions) (bool, error) {
	ttl := time.Duration(max(int64(o.Expires)-int64(t.timeline.Clock()), 0))
	t.calls = append(t.calls, fmt.Sprintf("%s/%s=%s for %v", partition, key, value, ttl))
	return true, t.err
}

func (t *target) Reread(_ context.Context, partition []byte, span keyspan.Span, _ bool, _ int, pace persist.Pace) (bool, error) {
	t.calls = append(t.calls, fmt.Sprintf("%s/%q", partition, span))
	return true, pace(func() (bool, error) {
		t.reads = append(t.reads, time.Now())
		return true, t.err
	})
}

// restore returns the counts of rows, ranges and skipped records.
func (t *target) restore(file []byte) (counts [3]int64, err error) {
	t.timeline = mvcc.NewTimeline(sealed.Token{})
	r := persist.Restorer{
		Life: call.NewLife(time.Minute), Timeline: t.timeline, MaxRow: 1 << 20,
		Open: map[string]persist.Target{t.info.StableName: t}, Interval: time.Second,
	}
	err = r.Restore(context.Background(), bytes.NewReader(file))
	return [3]int64{r.Rows, r.Ranges, r.Skipped}, err
}

func TestRowsComeBackWithWhatIsLeftOfTheirTime(t *testing.T) {
	withSaver(t, func(t *testing.T, s saved) {
		s.put(plain, "lasting", "1", 0)
		s.put(plain, "long", "2", time.Hour)
		s.put(plain, "expires in the file", "3", 2*time.Minute)
		s.put(plain, "expires before the save", "4", time.Second)
		s.put(mirrored, "of another table", "5", 0)
		time.Sleep(time.Minute)
		file := s.file(plain)
		time.Sleep(9 * time.Minute)

		to := target{info: plain}
		counts, err := to.restore(file)
		require.NoError(t, err)
		require.ElementsMatch(t, []string{"lasting/k=1 for 0s", "long/k=2 for 50m0s"}, to.calls)
		require.Equal(t, [3]int64{2, 0, 1}, counts)
	})
}

func TestATableWithASourceIsReadAgainAtAPace(t *testing.T) {
	for _, from := range []*table.Info{mirrored, plain} {
		withSaver(t, func(t *testing.T, s saved) {
			s.put(from, "a", "stale", 0)
			s.put(from, "b", "stale", 0)
			to := target{info: mirrored}
			counts, err := to.restore(s.file(from))
			require.NoError(t, err)
			require.ElementsMatch(t, []string{`a/{"k" "k\x00"}`, `b/{"k" "k\x00"}`}, to.calls)
			require.Equal(t, [3]int64{0, 2, 0}, counts)
			require.Equal(t, time.Second, to.reads[1].Sub(to.reads[0]))
		})
	}
}

func TestRestoreSkipsTablesThatAreGoneAndStopsAtOtherErrors(t *testing.T) {
	withSaver(t, func(t *testing.T, s saved) {
		s.put(plain, "a", "1", 0)
		s.put(plain, "b", "2", 0)
		file := s.file(plain)
		for _, to := range []*target{{info: &table.Info{StableName: "other"}}, {info: plain, err: table.ErrDropped}} {
			counts, err := to.restore(file)
			require.NoError(t, err)
			require.Equal(t, [3]int64{0, 0, 2}, counts)
		}

		failing := target{info: plain, err: io.ErrClosedPipe}
		_, err := failing.restore(file)
		require.ErrorIs(t, err, io.ErrClosedPipe)
		require.Len(t, failing.calls, 1)

		_, err = (&target{info: plain}).restore(file[:len(file)-1])
		require.ErrorIs(t, err, savefile.ErrBad)
	})
}

func TestAFailedSaveLeavesNothingOutOfTheNext(t *testing.T) {
	withSaver(t, func(t *testing.T, s saved) {
		const rows = 2000
		for i := range rows {
			s.put(plain, fmt.Sprint(i), fmt.Sprintf("%1000d", i), 0)
		}
		r, w := io.Pipe()
		require.NoError(t, r.Close())
		require.ErrorIs(t, s.saveTo(w, plain), io.ErrClosedPipe)

		counts, err := (&target{info: plain}).restore(s.file(plain))
		require.NoError(t, err)
		require.Equal(t, [3]int64{rows, 0, 0}, counts)
	})
}
