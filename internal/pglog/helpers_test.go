package pglog

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

// The tests run one at a time, because a new slot waits for the transactions of every database.
// Those of package pgfeed cover the log too, through a cache.
var postgres = pgtest.Shared{Options: pgtest.Options{Settings: map[string]string{"autovacuum": "off", "max_locks_per_transaction": "256"}}}

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

const (
	timeout = time.Minute

	plainTable = "CREATE TABLE t (id int PRIMARY KEY, v text);"
	publishAll = "CREATE PUBLICATION pub FOR ALL TABLES;"
)

// A fixture is a database, a log of it, and the consumer, which writes down what it is told.
type fixture struct {
	testing.TB
	ctx    context.Context
	db     *sql.DB
	config *pgxpool.Config
	log    *Log

	mu      sync.Mutex
	events  []string
	trusted map[OID]*Relation
	causes  map[OID]error
}

func prepare(t testing.TB, schema string) *fixture {
	t.Helper()
	url := postgres.Cluster(t).Database(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*timeout)
	t.Cleanup(cancel)
	config, err := ParseURL(url)
	require.NoError(t, err)
	return &fixture{TB: t, ctx: ctx, db: pgtest.Open(t, url, schema), config: config, trusted: map[OID]*Relation{}, causes: map[OID]error{}}
}

func (f *fixture) start(o Options) *fixture {
	f.Helper()
	o.MaxLag = cmp.Or(o.MaxLag, time.Hour)
	o.Config = f.config
	o.Publication = "pub"
	var err error
	f.log, err = Open(f.ctx, o)
	require.NoError(f, err)
	f.Cleanup(f.log.Close)
	f.log.Start(f.ctx, f)
	f.await("the log", func() bool { return f.log.Err() == nil })
	return f
}

func (f *fixture) exec(script string) {
	f.Helper()
	_, err := f.db.ExecContext(f.ctx, script)
	require.NoError(f, err)
}

func ask[T any](f *fixture, query string, args ...any) (answer T) {
	f.Helper()
	require.NoError(f, f.db.QueryRowContext(f.ctx, query, args...).Scan(&answer))
	return answer
}

func (f *fixture) await(what string, done func() bool) {
	f.Helper()
	for deadline := time.Now().Add(timeout); !done(); time.Sleep(2 * time.Millisecond) {
		require.True(f, time.Now().Before(deadline), "still waiting for: %s", what)
	}
}

func (f *fixture) oid(table string) OID {
	return ask[OID](f, "SELECT coalesce(to_regclass($1)::oid, 4000000000)", table)
}

// follow returns what the consumer knows of a table one Sync later.
func (f *fixture) follow(table string) (trusted *Relation, cause error) {
	f.Helper()
	id := f.oid(table)
	f.log.Follow(id)
	f.commit("SELECT")
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.trusted[id], f.causes[id]
}

func (f *fixture) mustFollow(table string) {
	f.Helper()
	_, cause := f.follow(table)
	require.NoError(f, cause)
}

// commit runs a script, and returns the events up to the end of a Sync.
func (f *fixture) commit(script string) []string {
	f.Helper()
	f.exec(script)
	require.NoError(f, f.log.Sync(f.ctx))
	f.mu.Lock()
	defer f.mu.Unlock()
	events := f.events
	f.events = nil
	return events
}

func (f *fixture) note(format string, args ...any) {
	f.events = append(f.events, strings.NewReplacer(`"public".`, "", `"`, "").Replace(fmt.Sprintf(format, args...)))
}

// show gives "?" for an unknown value, "!" for one that is not NULL, and "none" for no row.
func show(c Change, row relation.Row) string {
	if row == nil {
		return "none"
	}
	var text string
	for _, column := range c.Of.Columns {
		switch v := c.Relation.Value(row, column.Name); {
		case v.Element != nil:
			text += key.Format(v.Element)
		case v.NotNull:
			text += "!"
		default:
			text += "?"
		}
	}
	return text
}

func (f *fixture) Apply(t Transaction) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range t.Changes {
		f.note("%s: %s > %s", c.Of.Name, show(c, c.Old), show(c, c.New))
	}
	for _, id := range t.Whole {
		f.note("%s: whole", f.trusted[id].Name)
	}
	return nil
}

func (f *fixture) TrustRelation(r *Relation) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.trusted[r.OID] = r
	delete(f.causes, r.OID)
}

func (f *fixture) SuspendRelation(r *Relation, cause error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.trusted, r.OID)
	f.causes[r.OID] = cause
	f.note("%s: %v", r.Name, cause)
}

func (f *fixture) AccessChanged(_ context.Context, relations []OID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.note("access to %d", len(relations))
}

func (f *fixture) TrustUntil(time.Time)             {}
func (f *fixture) Suspend(error)                    {}
func (f *fixture) Resume(ctx context.Context) error { return f.log.Sync(ctx) }
