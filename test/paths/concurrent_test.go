package paths

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

func TestPathsAgreeInASnapshotBesideWrites(t *testing.T) {
	t.Run("SQLite", func(t *testing.T) { watchMoves(onSQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { watchMoves(onPostgres(t, false)) })
	t.Run("PostgreSQL with a feed", func(t *testing.T) { watchMoves(onPostgres(t, true)) })
	t.Run("PostgreSQL behind PgBouncer", func(t *testing.T) { watchMoves(behindPgBouncer(t)) })
}

// watchMoves has two writers move the same rows between owners, through different paths.
func watchMoves[K position](w *world[K]) {
	const moved, moves = 3, 40
	ctx := w.Context()
	email := func(id int64) string { return fmt.Sprint("User", id) }
	for id := range int64(moved) {
		_, err := w.byID.Insert(ctx, item{Email: email(id + 1), Owner: 1})
		require.NoError(w, err)
	}
	var writers errgroup.Group
	for writer := range 2 {
		writers.Go(func() (err error) {
			for i := int64(0); i < moves && err == nil; i++ {
				it := item{ID: 1 + i%moved, Email: email(1 + i%moved), Owner: 1 + (i+int64(writer))%2, Padding: fmt.Sprint(writer, i)}
				if writer == 0 {
					err = w.byID.Put(ctx, it.ID, none{}, it)
				} else {
					err = w.byEmail.Put(ctx, it.Email, none{}, it)
				}
			}
			return err
		})
	}
	done := make(chan error, 1)
	go func() { done <- writers.Wait() }()

	for writing := true; writing; {
		select {
		case err := <-done:
			require.NoError(w, err)
			writing = false
		default:
		}
		var whole, byOwner, byEmail []item
		err := w.cache.View(ctx, func(s *rowcache.Snapshot) error {
			page, _, failure := w.all.At(s).Page(ctx, none{}, typed.Range[int64]{})
			for _, row := range page {
				it, _, err := w.byEmail.At(s).Get(ctx, row.Value.Email, none{})
				whole = append(whole, row.Value)
				byEmail = append(byEmail, it)
				failure = cmp.Or(failure, err)
			}
			for owner := range int64(2) {
				for row, err := range w.latest.At(s).Scan(ctx, owner+1, typed.Range[K]{}) {
					byOwner = append(byOwner, row.Value)
					failure = cmp.Or(failure, err)
				}
			}
			return failure
		})
		if writing && errors.Is(err, rowcache.ErrSnapshotTooOld) {
			continue
		}
		slices.SortFunc(byOwner, func(a, b item) int { return cmp.Compare(a.ID, b.ID) })
		if !writing {
			assert.Equal(w, w.selectItems(`ORDER BY id`), whole)
		}
		if !assert.NoError(w, err) || !assert.Len(w, whole, moved) || !assert.Equal(w, whole, byOwner) || !assert.Equal(w, whole, byEmail) {
			_ = writers.Wait() // the test has failed already
			return
		}
	}
}
