package paths

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/pgfeed"
)

func TestInsertTakesFalseAndZeroForValues(t *testing.T) {
	inBothShops(t, func(s shop) {
		got, err := s.start(nil).users(false).Insert(s.Context(), user{})
		require.NoError(s, err)
		assert.Equal(s, user{ID: 2, Name: "anon", Settings: map[string]any{}}, got)
	})
}

func TestATypedRangeWithALimitIsNotDeleted(t *testing.T) {
	inBothShops(t, func(s shop) {
		in := s.start(nil)
		limited := typed.Range[none]{Limit: 1}
		stock := in.numbers("stock")
		require.ErrorContains(s, stock.DeleteRange(s.Context(), 1, limited), "takes no Limit")
		var b typed.Batch
		stock.In(&b).DeleteRange(1, limited)
		require.ErrorContains(s, b.Apply(s.Context(), in.cache), "takes no Limit")
		assert.Equal(s, "1", s.ask("SELECT count(*) FROM stock"))
	})
}

func update(s shop, users *typed.Table[int64, none, user], change func(*user)) {
	require.NoError(s, users.Update(s.Context(), 1, none{}, func(u user, _ bool) (typed.Edit[user], error) {
		change(&u)
		return typed.Edit[user]{Op: rowcache.OpPut, Value: u}, nil
	}))
}

func TestUpdateWritesOnlyTheFieldsThatItChanges(t *testing.T) {
	for name, writeBehind := range map[string]bool{"write-through": false, "write-behind": true} {
		t.Run(name, func(t *testing.T) {
			inBothShops(t, func(s shop) {
				in := s.start(nil)
				users := in.users(writeBehind)
				update(s, users, func(u *user) { u.Name = "Ada" })
				require.NoError(s, in.cache.Flush(s.Context()))
				assert.Equal(s, `Ada {"order": 9007199254740993}`, s.ask("SELECT name || ' ' || CAST(settings AS text) FROM users"), "a float cannot hold that")

				update(s, users, func(u *user) { u.Settings["order"] = 1 })
				require.NoError(s, in.cache.Flush(s.Context()))
				assert.JSONEq(s, `{"order": 1}`, s.ask("SELECT settings FROM users"))
			})
		})
	}
}

func TestUpdateKeepsAnotherWritersCommit(t *testing.T) {
	check := func(in instance) {
		tries := 0
		update(in.shop, in.users(false), func(u *user) {
			if tries == 0 {
				in.exec("UPDATE users SET credit = 5")
			}
			tries++
			u.Credit++
		})
		assert.Equal(in, "6", in.ask("SELECT credit FROM users"))
		got, _, err := in.users(false).Get(in.Context(), 1, none{})
		require.NoError(in, err)
		assert.EqualValues(in, 6, got.Credit)
	}
	inBothShops(t, func(s shop) { check(s.start(nil)) })
	t.Run("with a feed", func(t *testing.T) {
		in := postgresShop(t).start(nil)
		in.exec("CREATE PUBLICATION shoal FOR TABLE users")
		feed, err := pgfeed.Open(t.Context(), in.cache, in.source, pgfeed.Options{
			URL: in.url, Publication: "shoal", Tables: []string{"users"}, MaxLag: time.Minute, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, feed.Close()) })
		check(in)
	})
}
