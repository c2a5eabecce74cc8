package memo_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/memsource"
	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

func putOf(table, key, value string) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpPut, Table: table, Partition: p, Key: []byte(key), Value: []byte(value)}
}

func TestAValueExpiresWithItsRow(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.table = f.open("plain", rowcache.TableOptions{})
		require.NoError(f, f.table.PutFor(f.Context(), p, []byte("a"), []byte("1"), time.Minute))
		f.put("b", "2")
		row, scan := f.define("row", f.read), f.define("scan", f.scanner(rowcache.Range{}))
		top := row.over("top", "a", "b")
		for _, wait := range []time.Duration{0, 55 * time.Second} {
			time.Sleep(wait)
			top.expect("", "12", 1)
			scan.expect("", "12", 1)
		}
		time.Sleep(10 * time.Second)
		for range 2 {
			top.expect("", "2", 2)
			scan.expect("", "2", 2)
			row.expect("b", "2", 3)
			time.Sleep(time.Hour)
		}
	})
}

func TestATablesTTLBoundsTheStalenessOfAValue(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.table = f.open("stale", rowcache.TableOptions{Source: f.source, TTL: time.Minute})
		row := f.define("row", f.read)
		top := row.over("top", "a")
		top.expect("", "", 1)
		time.Sleep(61 * time.Second)
		top.expect("", "", 1)
		row.expect("a", "", 2)

		f.source.Commit(putOf("stale", "a", "outside"))
		top.expect("", "", 1)
		time.Sleep(61 * time.Second)
		top.expect("", "outside", 2)

		row.expect("b", "", 4)
		time.Sleep(61 * time.Second)
		assert.EqualValues(f, 1, row.counts().Records, "only what top needs is left")
	})
}

// A follower is always up to date, since the test applies each transaction itself.
type follower struct{}

func (*follower) Sync(context.Context) error { return nil }
func (*follower) Lag() time.Duration         { return 0 }

func TestAFeed(t *testing.T) {
	f := newFixture(t, memo.Options{})
	source := memsource.Snapshotting{Source: new(memsource.Source)}
	feed, err := f.cache.OpenFeed("feed", source, new(follower))
	require.NoError(t, err)
	f.table = f.open("fed", rowcache.TableOptions{Source: source})
	require.NoError(t, feed.Resume(t.Context()))
	commit := func(key, value string) {
		source.Commit(putOf("fed", key, value))
		require.NoError(t, feed.Apply([]rowcache.Mutation{putOf("fed", key, value)}))
	}
	top := f.define("row", f.read).over("top", "a")
	top.expect("", "", 1)
	commit("a", "1")
	top.expect("", "1", 2)
	commit("b", "")
	top.expect("", "1", 2)

	feed.Suspend()
	commit("a", "2") // which the feed ignores
	top.expect("", "2", 3)
	commit("a", "3")
	top.expect("", "3", 4)

	commit("a", "4")
	require.NoError(t, feed.Resume(t.Context()))
	top.expect("", "4", 5)
	top.expect("", "4", 5)
}
