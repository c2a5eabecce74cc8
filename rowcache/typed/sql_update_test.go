package typed_test

import (
	"database/sql"
	"database/sql/driver"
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
