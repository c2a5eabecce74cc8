package memo_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A follower is always up to date, since the test applies each transaction itself.
type follower struct{}

func (follower) Sync(context.Context) error { return nil }
func (follower) Lag() time.Duration         { return 0 }

// useFeed gives the fixture a table with a feed, and returns the means to commit to it.
func (f *fixture) useFeed() (feed *rowcache.Feed, commit func(key, value string)) {
	source := memsource.Snapshotting{Source: new(memsource.Source)}
	feed, err := f.cache.OpenFeed("feed", source, follower{})
	require.NoError(f, err)
	f.table = f.open("fed", rowcache.TableOptions{Source: source})
	require.NoError(f, feed.Resume(f.Context()))
	return feed, func(key, value string) {
		source.Commit(putOf("fed", key, value))
		require.NoError(f, feed.Apply([]rowcache.Mutation{putOf("fed", key, value)}))
	}
}

func TestAFeed(t *testing.T) {
	f := newFixture(t, memo.Options{})
	feed, commit := f.useFeed()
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

func TestAValueDoesNotOutlastTheTrustInItsFeed(t *testing.T) {
	inBubble(t, func(f *fixture) {
		feed, _ := f.useFeed()
		feed.TrustUntil(time.Now().Add(time.Second))
		row := f.define("row", f.read)
		row.expect("a", "", 1)
		row.expect("a", "", 1)
		time.Sleep(time.Second)
		row.expect("a", "", 2)
	})
}

func TestAQueryOverASuspendedTableUsesNoValueFromAnotherTime(t *testing.T) {
	inBubble(t, func(f *fixture) {
		source := memsource.Snapshotting{Source: new(memsource.Source)}
		feed, err := f.cache.OpenFeed("feed", source, follower{})
		require.NoError(f, err)
		f.table = f.open("well", rowcache.TableOptions{Source: source})
		suspended := f.open("suspended", rowcache.TableOptions{Source: source})
		source.Commit(putOf("well", "a", "1"), putOf("suspended", "a", "1"))
		require.NoError(f, feed.Resume(f.Context()))
		row := f.define("row", f.read)
		row.expect("a", "1", 1)

		feed.SuspendTable("suspended", assert.AnError)
		source.Commit(putOf("well", "a", "2"), putOf("suspended", "a", "2"))
		both, err := f.define("both", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
			first, err := row.Get(ctx, key)
			if err != nil {
				return "", err
			}
			second, _, err := r.Get(ctx, suspended, p, []byte(key), nil)
			return first + string(second), err
		}).Get(f.Context(), "a")
		require.NoError(f, err)
		require.Equal(f, "22", both)
	})
}

// Nobody hears of what is committed during a suspension, or of the suspension's end.
func TestAQueryThatBeganInASuspensionStaysAtItsTime(t *testing.T) {
	for _, observeAnother := range []bool{false, true} {
		inBubble(t, func(f *fixture) {
			unobserved := f.table
			feed, commit := f.useFeed()
			g := make(gate)
			row := f.define("row", f.read)
			row.expect("a", "", 1)
			feed.Suspend()
			commit("a", "1")
			call := f.define("twice", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
				first, _ := before(g.pass, f.read)(ctx, r, key)
				if observeAnother {
					_, _, err := r.Get(ctx, unobserved, p, nil, nil)
					assert.NoError(f, err)
				}
				second, err := row.Get(ctx, key)
				return first + second, err
			}).start(f.Context(), "a")
			commit("a", "2")
			require.NoError(f, feed.Resume(f.Context()))
			row.expect("a", "2", 2)
			g.open()
			assert.Contains(f, []result{{value: "11"}, {value: "22"}}, <-call)
		})
	}
}
