package rowcache_test

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func goldenFile(t *testing.T) []byte {
	file, err := os.ReadFile("../internal/savefile/testdata/version1.shoal")
	require.NoError(t, err)
	return file
}

func TestAFileOfVersion1Loads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // whose clock starts when the file was saved
		s := newScene(t, smallest, scenePlain)
		for _, key := range []string{"08:00", "09:00", "10:00"} {
			s.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "messages", Partition: []byte("lobby"), Key: []byte(key)})
		}
		users, messages := openTable(t, s.cache, "users", nil), openTable(t, s.cache, "messages", s.source)
		require.Equal(t, rowcache.Loaded{Rows: 2, Ranges: 2}, s.load(goldenFile(t)))
		require.Equal(t, map[string][]row{"lobby": {{Key: "09:00"}, {Key: "10:00"}}}, held(t, messages))
		require.True(t, messages.Knows([]byte("attic"), []byte("k")))
		pass(time.Hour - time.Second)
		require.Equal(t, map[string][]row{"ada": {{Value: "Ada"}}, "bob": {{Key: "token", Value: "\x00\xff"}}}, held(t, users))
		pass(time.Second)
		require.Len(t, held(t, users), 1)
	})
}

func TestABadFileIsAnErrorThatLeavesTheCacheUsable(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("a", "b")
	file := saved(t, s.cache)
	s = s.restarted(noOptions)
	refuse := func(bad []byte) error {
		loaded, err := s.cache.Load(ctx, bytes.NewReader(bad), rowcache.LoadOptions{})
		require.ErrorIs(t, err, rowcache.ErrBadFile)
		require.Zero(t, loaded)
		return err
	}
	for at := range file {
		require.ErrorContains(t, refuse(file[:at]), "cut short")
		flipped := slices.Clone(file)
		flipped[at] ^= 0xFF
		require.Error(t, refuse(flipped))
	}
	require.ErrorContains(t, refuse(slices.Concat(file[:8], []byte{4}, file[9:])), "format version 4")
	require.ErrorContains(t, refuse([]byte("SQLite format 3\x00")), "does not begin as a saved cache")
	require.Empty(t, held(t, s.table))
	s.load(file)
	s.scan(span{})
}

func TestOfACutFileTheWholeFramesAreKept(t *testing.T) {
	s := newScene(t, twoShards, scenePlain)
	s.putLive(liveRows(1000))
	file, again := saved(t, s.cache), s.restarted(noOptions)
	loaded, err := again.cache.Load(ctx, bytes.NewReader(file[:len(file)/2]), rowcache.LoadOptions{})
	require.ErrorIs(t, err, rowcache.ErrBadFile)
	require.Positive(t, loaded.Rows)
	require.Equal(t, rowcache.Loaded{Rows: 1000 - loaded.Rows, Skipped: loaded.Rows}, again.load(file))
	require.Equal(t, held(t, s.table), held(t, again.table))
}

// FuzzLoad gives each kind of table a record that is well formed, but may make no sense.
// .ci/run runs only its seeds.
func FuzzLoad(f *testing.F) {
	f.Add(true, []byte("p"), []byte("k"), []byte("v"), int64(time.Hour), int64(0))
	f.Add(true, []byte{}, []byte{}, []byte{}, int64(1<<63-1), int64(-1<<63))
	f.Add(true, []byte("p"), []byte{}, []byte{}, int64(1), int64(1<<63-1))
	f.Add(false, []byte("p"), []byte("z"), []byte("a"), int64(1<<24), int64(0))
	f.Add(false, []byte("p"), []byte{}, []byte{0}, int64(0), int64(0))
	f.Add(false, []byte("p"), bytes.Repeat([]byte("b"), 1<<16), []byte{}, int64(1), int64(0))
	f.Fuzz(func(t *testing.T, isRow bool, partition, key, value []byte, n, savedAt int64) {
		var file bytes.Buffer
		w := savefile.NewWriter(&file, time.Unix(0, savedAt))
		s := sceneWith(t, newCache(t, smallest), sceneMirror, forAMinute)
		s.seed("", "a", "k")
		openTable(t, s.cache, "plain", nil)
		openTable(t, s.cache, "mirror", new(memsource.Source))
		for i, name := range []string{"t", "plain", "mirror", "not open"} {
			r := savefile.Record{Kind: savefile.Range, Table: i, Partition: partition, Key: key, Value: value, Life: time.Duration(n), Rows: int(n)}
			if isRow {
				r.Kind = savefile.Row
			}
			w.Add(savefile.Record{Kind: savefile.Table, Name: name})
			w.Add(r)
		}
		require.NoError(t, w.Close())
		if loaded, err := s.cache.Load(ctx, &file, rowcache.LoadOptions{ReadsPerSecond: 1e9}); err != nil {
			require.ErrorIs(t, err, rowcache.ErrBadFile)
		} else {
			require.EqualValues(t, 4, loaded.Rows+loaded.Ranges+loaded.Skipped)
		}
		s.scan(span{})
	})
}
