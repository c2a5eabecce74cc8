package typed_test

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// These are in the saved files of testdata, which the first two releases wrote, and the first with version 3.
type savedAccount struct {
	ID      int64
	Name    string
	Photo   []byte
	Score   float64 `key:"desc"`
	Created time.Time
	Nick    *string
}

type savedKey struct {
	Region string
	Number int32
}

type savedTeam struct {
	Name    string
	Members []savedAccount
	Seen    map[string]time.Time
}

var (
	savedTime = time.Unix(1e9, 5).UTC()
	savedAda  = savedAccount{-1, "A\x00da", []byte{0, 1}, 1.5, savedTime, new("a")}
	savedKeys = []string{"", "ada", "a\x00b\x01", strings.Repeat("long", 100)}
	savedCrew = savedTeam{"crew", []savedAccount{savedAda}, map[string]time.Time{"ada": savedTime}}
)

func named[K comparable, V any](t *testing.T, cache *rowcache.Cache, name string) *typed.Map[K, V] {
	return typedtest.NewMap(t, typed.MapOptions[K, V]{Cache: cache, Name: name})
}

func TestSavedMapsOfEveryVersionLoadWhole(t *testing.T) {
	for version, rows := range map[int]int64{1: 8, 2: 9, 3: 9} {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			file, err := os.ReadFile(fmt.Sprintf("testdata/maps%d.shoal", version))
			require.NoError(t, err)
			require.EqualValues(t, version, file[8])
			cache := typedtest.NewCache(t)
			accounts, teams := named[string, savedAccount](t, cache, "accounts"), named[string, savedTeam](t, cache, "teams")
			texts, counts, times := named[string, string](t, cache, "texts"), named[savedKey, int64](t, cache, "counts"), named[int, time.Time](t, cache, "times")
			json := typedtest.NewMap(t, typed.MapOptions[string, []int]{Cache: cache, Name: "json", Codec: typed.JSON[[]int]()})
			lengths := typedtest.NewMap(t, typed.MapOptions[string, int]{
				Cache: cache, Name: "lengths", Load: func(_ context.Context, k string) (int, error) { return len(k), nil },
			})
			loaded, err := cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
			require.NoError(t, err)
			assert.Equal(t, rowcache.Loaded{Rows: rows, Ranges: 4}, loaded)

			for _, k := range savedKeys {
				assert.Equal(t, typedtest.Present(savedAda), typedtest.Got(accounts.Get(ctx, k)))
				assert.Equal(t, typedtest.Present(len(k)), typedtest.Got(lengths.GetCached(k)))
			}
			assert.Equal(t, typedtest.Present("text"), typedtest.Got(texts.Get(ctx, "k")))
			assert.Equal(t, typedtest.Present(int64(-300)), typedtest.Got(counts.Get(ctx, savedKey{"eu", 7})))
			assert.Equal(t, typedtest.Present(savedTime.In(time.FixedZone("", 9*3600))), typedtest.Got(times.Get(ctx, 1)))
			assert.Equal(t, typedtest.Present([]int{7}), typedtest.Got(json.Get(ctx, "k")))
			if version > 1 { // the first release stored no slices
				assert.Equal(t, typedtest.Present(savedCrew), typedtest.Got(teams.Get(ctx, "k")))
			}
		})
	}
}

func TestASavedTupleThatDoesNotDecodeIsSkipped(t *testing.T) {
	file, err := os.ReadFile("testdata/maps1.shoal")
	require.NoError(t, err)
	cache := typedtest.NewCache(t)
	named[string, savedKey](t, cache, "accounts")
	named[string, int64](t, cache, "counts")
	loaded, err := cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Equal(t, rowcache.Loaded{Skipped: 12}, loaded)
}

func TestAMapAndATableDoNotShareAName(t *testing.T) {
	cache := typedtest.NewCache(t)
	named[string, string](t, cache, "map")
	_, err := typed.Open(cache, "map", typed.Options[string, none, string]{})
	require.ErrorContains(t, err, "other types")
	_, err = cache.OpenTable("raw", rowcache.TableOptions{})
	require.NoError(t, err)
	_, err = typed.NewMap(typed.MapOptions[string, string]{Cache: cache, Name: "raw"})
	require.ErrorContains(t, err, "other types")
}

func TestAStringKeyMustFitInASavedFile(t *testing.T) {
	before, after := loading[string](t, 7), loading[string](t, 7)
	longest := strings.Repeat("k", 65535-2)
	assert.Equal(t, typedtest.Present(7), typedtest.Got(before.Get(ctx, longest)))
	for _, k := range []string{longest + "k", strings.Repeat("\x00", 32767)} {
		require.ErrorIs(t, typedtest.Got(before.Get(ctx, k)).Err, rowcache.ErrTooLarge)
		require.ErrorIs(t, before.Put(ctx, k, 1), rowcache.ErrTooLarge)
	}
	assert.Equal(t, rowcache.Loaded{Ranges: 1}, typedtest.Restart(t, before.Cache(), after.Cache()))
	assert.Equal(t, typedtest.Present(7), typedtest.Got(after.GetCached(longest)))
}

func TestTimesKeepTheirZones(t *testing.T) {
	type dates struct {
		Due     time.Time `key:"desc"`
		Pointer *time.Time
		Null    sql.NullTime
		Many    []time.Time
	}
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	zones := []*time.Location{
		time.UTC, time.Local, berlin, time.FixedZone("JST", 9*3600), time.FixedZone("", -5*3600-1),
		time.FixedZone("Europe/Berlin", 0), time.FixedZone("../zone", 60), time.FixedZone("CET", 3600), time.FixedZone("UTC", 0),
	}
	before, after := typedtest.NewMap(t, typed.MapOptions[int, dates]{}), typedtest.NewMap(t, typed.MapOptions[int, dates]{})
	times := typedtest.NewMap(t, typed.MapOptions[int, time.Time]{})
	k := 0
	for _, zone := range zones {
		for _, year := range []int{1, 1969, 2026, 3000} {
			day := time.Date(year, 3, 1, 0, 0, 0, 1, zone)
			want := dates{day, &day, sql.NullTime{Time: day, Valid: true}, []time.Time{day}}
			k++
			require.NoError(t, before.Put(ctx, k, want))
			typedtest.Restart(t, before.Cache(), after.Cache())
			assert.Equal(t, typedtest.Present(want), typedtest.Got(after.Get(ctx, k)), day)
			assert.Equal(t, typedtest.Present(want), typedtest.Got(before.Get(ctx, k)), day)
			assert.Equal(t, typedtest.Present(day), typedtest.Got(times.GetOrLoad(ctx, k, func(context.Context, int) (time.Time, error) { return day, nil })), day)
		}
	}
}

func TestASavedFileHasTheNamesOfZones(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, time.Time]{})
	require.NoError(t, m.Put(ctx, 1, savedTime.In(time.FixedZone("Mars/Olympus", 60))))
	var file bytes.Buffer
	require.NoError(t, m.Cache().Save(ctx, &file))
	assert.Contains(t, file.String(), "Mars/Olympus")
}

func TestAMapsRowIsNoLargerThanItsTuple(t *testing.T) {
	type counters struct {
		A, B, C, D int64
		E, F       float64
		Name       string
		When       time.Time
	}
	cache := typedtest.NewCache(t)
	m, table := named[string, counters](t, cache, "map"), typedtest.Open[string, none, counters](t, cache, "table")
	size := func(of *rowcache.Table) int {
		row := typedtest.Collect(t, of.All(ctx))[0]
		return len(row.Partition) + len(row.Value)
	}
	newYork, err := time.LoadLocation("America/New_York")
	require.NoError(t, err)
	for _, v := range []counters{{}, {1, -1, math.MaxInt64, math.MinInt64, 1, 0.1, "name", time.Now()}, {When: time.Now().In(newYork)}} {
		require.NoError(t, m.Put(ctx, "k", v))
		require.NoError(t, table.Put(ctx, "k", none{}, v))
		assert.LessOrEqual(t, size(m.Table().Untyped()), size(table.Untyped()))
	}
}

// A loopback is a backplane of one cache, which a test sends to.
type loopback struct {
	extension.BackplaneHook
	member extension.Member
	sent   []extension.StaleTable
}

func (*loopback) Name() string                { return "loopback" }
func (*loopback) Flush(context.Context) error { return nil }
func (*loopback) Lag() time.Duration          { return 0 }

func (l *loopback) Send(v extension.Invalidation) {
	l.sent = nil
	for _, stale := range v.Tables {
		stale.Keys = slices.Clone(stale.Keys)
		for i, k := range stale.Keys {
			stale.Keys[i].Partition = bytes.Clone(k.Partition)
		}
		l.sent = append(l.sent, stale)
	}
}

func (l *loopback) Join(m extension.Member) (leave func(), err error) {
	m.TrustUntil(time.Now().Add(time.Hour))
	l.member = m
	return func() {}, nil
}

// Every release sends a key as its tuple, under these schemas.
func TestABackplaneHasKeysAsTuples(t *testing.T) {
	testBackplane(t, "string, {}", savedKeys, func(k string) []byte { return key.Append(nil, k) })
	testBackplane(t, "int64, {}", []int64{-1, 0, 1 << 40}, func(k int64) []byte { return key.Append(nil, k) })
	testBackplane(t, "[16]uint8, {}", [][16]byte{{}, {1}}, func(k [16]byte) []byte { return key.Append(nil, k) })
	testBackplane(t, "{Region string; Number int32}, {}", []savedKey{{}, {"a\x00", -1}}, func(k savedKey) []byte {
		return key.Append(key.Append(nil, k.Region), k.Number)
	})
}

func testBackplane[K comparable](t *testing.T, keySchema string, keys []K, tuple func(K) []byte) {
	schema := extension.KeySchemaOf(keySchema, "")
	plane := &loopback{}
	plane.BackplaneHook = func() extension.Backplane { return plane }
	m := typedtest.NewMap(t, typed.MapOptions[K, int]{Name: "m", Backplane: plane, Load: func(context.Context, K) (int, error) { return 7, nil }})
	publisher, err := typed.NewPublisher[K, none](plane, "m")
	require.NoError(t, err)
	for _, k := range keys {
		for _, send := range []func() error{
			func() error { return m.Put(ctx, k, 1) },
			func() error { return m.Invalidate(ctx, k) },
			func() error { return publisher.Invalidate(ctx, k, typed.Range[none]{}) },
		} {
			require.NoError(t, send())
			require.Len(t, plane.sent, 1)
			assert.Equal(t, schema, plane.sent[0].Schema)
			assert.Equal(t, tuple(k), plane.sent[0].Keys[0].Partition)

			_, err := m.GetMany(ctx, keys)
			require.NoError(t, err)
			require.NoError(t, plane.member.Apply([]extension.Invalidation{{Relation: "m", Tables: plane.sent}}))
			for _, other := range keys {
				assert.Equal(t, other != k, typedtest.Got(m.GetCached(other)).Found)
			}
		}
	}
	plane.sent[0].Keys[0].Partition = []byte("no tuple")
	require.NoError(t, plane.member.Apply([]extension.Invalidation{{Relation: "m", Tables: plane.sent}}))
	assert.Empty(t, typedtest.Collect(t, m.All(ctx)))
}

// A label has a string that could be stored, and then a field that cannot.
type label struct {
	text   string
	format func()
}

func (l label) MarshalText() ([]byte, error) { return []byte(l.text), nil }

func (l *label) UnmarshalText(text []byte) error {
	*l = label{text: string(text), format: nil}
	return nil
}

func TestStringsComeBackBesideATypeThatIsStoredAsText(t *testing.T) {
	type labelled struct {
		A, B, C string
		Label   label
	}
	want := labelled{"a", "bb", "ccc", label{text: "dddd"}}
	m := typedtest.NewMap(t, typed.MapOptions[int, labelled]{})
	require.NoError(t, m.Put(ctx, 1, want))
	assert.Equal(t, typedtest.Present(want), typedtest.Got(m.Get(ctx, 1)))
}

func TestARawTableDoesNotLoadAMapsPrivateBytes(t *testing.T) {
	before, after := typedtest.NewCache(t), typedtest.NewCache(t)
	require.NoError(t, named[string, int64](t, before, "counts").Put(ctx, "ada", 1))
	_, err := after.OpenTable("counts", rowcache.TableOptions{})
	require.NoError(t, err)
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, typedtest.Restart(t, before, after))
}
