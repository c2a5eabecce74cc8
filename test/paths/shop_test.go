package paths

import (
	"context"
	"database/sql"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

const shopSchema = `
CREATE TABLE users (
	id bigserial PRIMARY KEY, name text NOT NULL DEFAULT 'anon', active boolean NOT NULL DEFAULT true,
	credit bigint NOT NULL DEFAULT 100, settings jsonb NOT NULL DEFAULT '{}');
CREATE TABLE carts (id bigint PRIMARY KEY, user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE);
CREATE TABLE stock (id bigint PRIMARY KEY, n bigint NOT NULL);
INSERT INTO users (settings) VALUES ('{"order": 9007199254740993}');
INSERT INTO carts VALUES (1, 1);
INSERT INTO stock VALUES (1, 5);`

type user struct {
	ID       int64
	Name     string
	Active   bool
	Credit   int64
	Settings map[string]any
}

// A shop is a database whose users have carts, which go with them.
type shop struct {
	*testing.T
	db  *sql.DB
	url string // empty in SQLite
}

func inBothShops(t *testing.T, test func(shop)) {
	t.Run("sqlite", func(t *testing.T) {
		db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "db")+"?_pragma=journal_mode(wal)&_pragma=synchronous(off)&_pragma=foreign_keys(on)")
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, db.Close()) })
		s := shop{T: t, db: db}
		s.exec(strings.NewReplacer("bigserial", "INTEGER", "jsonb", "text").Replace(shopSchema))
		test(s)
	})
	t.Run("postgres", func(t *testing.T) { test(postgresShop(t)) })
}

func postgresShop(t *testing.T) shop {
	url := server.Cluster(t).Database(t)
	return shop{t, pgtest.Open(t, url, shopSchema), url}
}

func (s shop) exec(script string) {
	_, err := s.db.ExecContext(s.Context(), script)
	require.NoError(s, err)
}

func (s shop) ask(query string) (answer string) {
	require.NoError(s, s.db.QueryRowContext(s.Context(), query).Scan(&answer))
	return answer
}

// An instance is one program with its own cache.
type instance struct {
	shop
	cache  *rowcache.Cache
	source *sqlsource.Source
	plane  rowcache.Backplane // may be nil
}

func (s shop) start(plane rowcache.Backplane) instance {
	source, err := sqlsource.Open(s.Context(), s.db, sqlsource.Options{})
	require.NoError(s, err)
	s.Cleanup(func() { require.NoError(s, source.Close()) })
	cache, err := rowcache.New(rowcache.Options{Memory: 1 << 20, Shards: 1})
	require.NoError(s, err)
	s.Cleanup(func() { require.NoError(s, cache.Close()) })
	return instance{s, cache, source, plane}
}

func (in instance) users(writeBehind bool) *typed.Table[int64, none, user] {
	t, err := typed.OpenSQL(in.Context(), in.cache, in.source, "users", typed.Options[int64, none, user]{WriteBehind: writeBehind, Backplane: in.plane})
	require.NoError(in, err)
	return t
}

// numbers opens a table of one column, and loads its row 1.
func (in instance) numbers(name string) *typed.Table[int64, none, int64] {
	t, err := typed.OpenSQL(in.Context(), in.cache, in.source, name, typed.Options[int64, none, int64]{Backplane: in.plane})
	require.NoError(in, err)
	require.True(in, in.has(t))
	return t
}

func (in instance) has(t *typed.Table[int64, none, int64]) bool {
	_, found, err := t.Get(in.Context(), 1, none{})
	require.NoError(in, err)
	return found
}

// A directPlane is a backplane that delivers within Send, for one goroutine.
type directPlane struct {
	extension.BackplaneHook
	members []extension.Member
}

func newDirectPlane() *directPlane {
	p := new(directPlane)
	p.BackplaneHook = func() extension.Backplane { return p }
	return p
}

func (*directPlane) Name() string                { return "direct" }
func (*directPlane) Flush(context.Context) error { return nil }
func (*directPlane) Lag() time.Duration          { return 0 }

func (p *directPlane) Join(m extension.Member) (func(), error) {
	m.TrustUntil(time.Now().Add(time.Hour))
	p.members = append(p.members, m)
	return func() {}, nil
}

func (p *directPlane) Send(v extension.Invalidation) {
	for _, m := range p.members {
		_ = m.Apply([]extension.Invalidation{v}) // only a warning
	}
}
