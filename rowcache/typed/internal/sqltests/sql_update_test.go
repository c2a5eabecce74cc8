package sqltests

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

// A hashedToken is read as it is stored.
type hashedToken string

func (h hashedToken) Value() (driver.Value, error) { return "hash of " + string(h), nil }

// A parsedAgent cannot be written.
type parsedAgent struct{ Name string }

func (p *parsedAgent) Scan(v any) error {
	p.Name = fmt.Sprint(v)
	return nil
}

func TestAnUpdateEncodesOnlyTheFieldsThatItHasChanged(t *testing.T) {
	type login struct {
		Token hashedToken
		Agent parsedAgent
		Uses  int64
	}
	onEachDatabase(t, `CREATE TABLE t(token text PRIMARY KEY, agent text NOT NULL, uses integer NOT NULL);
		INSERT INTO t VALUES ('hash of a', 'curl', 0)`, func(t *testing.T, db *sql.DB) {
		table := openSQL[hashedToken, none, login](t, db)
		update := func(change func(*login)) error {
			return table.Update(ctx, "a", none{}, func(l login, _ bool) (typed.Edit[login], error) {
				change(&l)
				return typed.Edit[login]{Op: rowcache.OpPut, Value: l}, nil
			})
		}
		require.NoError(t, update(func(l *login) { l.Uses++ }))
		assert.ErrorContains(t, update(func(l *login) { l.Token = "b" }), "disagrees")
		assert.ErrorContains(t, update(func(l *login) { l.Agent.Name = "wget" }), "field Agent")
		assert.Equal(t, "hash of a curl 1", query(t, db, "SELECT token || ' ' || agent || ' ' || uses FROM t"))
	})
}

func TestAnUpdateThatWritesNothingHasSeenTheRowAsItIs(t *testing.T) {
	onEachDatabase(t, `CREATE TABLE t(id integer PRIMARY KEY, stock integer NOT NULL); INSERT INTO t VALUES (1, 0), (2, 0), (3, 0)`, func(t *testing.T, db *sql.DB) {
		table := openSQL[int64, none, int64](t, db)
		soldOut := errors.New("sold out")
		take := func(id int64, otherwise error) error {
			return table.Update(ctx, id, none{}, func(stock int64, _ bool) (typed.Edit[int64], error) {
				if stock == 0 {
					return typed.Edit[int64]{}, otherwise
				}
				return typed.Edit[int64]{Op: rowcache.OpPut, Value: stock - 1}, nil
			})
		}
		for id := int64(1); id <= 4; id++ {
			require.Equal(t, soldOut, take(id, soldOut))
		}
		exec(t, db, "UPDATE t SET stock = 5; DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (4, 5)")

		require.NoError(t, take(1, nil))
		require.NoError(t, take(2, soldOut))
		require.NoError(t, take(4, soldOut))
		for _, want := range []bool{true, false} {
			stored, err := table.PutIfAbsent(ctx, 3, none{}, 4)
			require.NoError(t, err)
			assert.Equal(t, want, stored)
		}
		assert.Equal(t, "4", query(t, db, "SELECT count(*) FROM t WHERE stock = 4"))
	})
}
