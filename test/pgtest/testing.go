package pgtest

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"
)

// New returns a cluster that ends with the test. Without PostgreSQL's binaries
// it skips the test, or fails it if CI is "true".
func New(t testing.TB, o Options) *Cluster {
	t.Helper()
	c, err := Start(t.Context(), o)
	requireStarted(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func requireStarted(t testing.TB, err error) {
	t.Helper()
	if (errors.Is(err, ErrNoBinaries) || errors.Is(err, errNoPgBouncer)) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	require.NoError(t, err)
}

// Shared is a cluster for all the tests of a package, started on first use:
//
//	var postgres pgtest.Shared
//
//	func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }
type Shared struct {
	Options Options

	once    sync.Once
	cluster *Cluster
	err     error
}

// Cluster returns the cluster. It skips or fails the test as [New] does.
func (s *Shared) Cluster(t testing.TB) *Cluster {
	t.Helper()
	s.once.Do(func() { s.cluster, s.err = Start(context.Background(), s.Options) })
	requireStarted(t, s.err)
	return s.cluster
}

// Run runs the tests, closes the cluster, and returns the exit code.
func (s *Shared) Run(m *testing.M) int {
	code := m.Run()
	if s.cluster != nil {
		if err := s.cluster.Close(); err != nil {
			_, _ = os.Stderr.WriteString("pgtest: " + err.Error() + "\n")
			return max(code, 1)
		}
	}
	return code
}

// Database is [Cluster.CreateDatabase] for a test.
func (c *Cluster) Database(t testing.TB, clauses ...string) (url string) {
	t.Helper()
	url, err := c.CreateDatabase(t.Context(), clauses...)
	require.NoError(t, err)
	return url
}

// Open returns a pool that ends with the test, having run the scripts on it.
func Open(t testing.TB, url string, scripts ...string) *sql.DB {
	t.Helper()
	db, err := sql.Open("pgx", url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() }) // the test may have cut its connections
	for _, script := range scripts {
		_, err := db.ExecContext(t.Context(), script)
		require.NoError(t, err)
	}
	return db
}

// OpenCounted returns a pool that ends with the test, and the count of the statements that it sends.
func OpenCounted(t testing.TB, url string) (*sql.DB, *atomic.Int64) {
	t.Helper()
	config, err := pgx.ParseConfig(url)
	require.NoError(t, err)
	counter := new(statementCounter)
	config.Tracer = counter
	db := stdlib.OpenDB(*config)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db, &counter.Int64
}

type statementCounter struct{ atomic.Int64 }

func (c *statementCounter) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	c.Add(1)
	return ctx
}

func (*statementCounter) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

// NeedICU skips the test on a server that was built without ICU, as conda-forge's 15 is. From
// version 16 it fails the test instead, so that a run on two versions cannot skip it on both.
func (c *Cluster) NeedICU(t testing.TB) *Cluster {
	t.Helper()
	var has, optional bool
	require.NoError(t, Open(t, c.URL("postgres")).QueryRowContext(t.Context(),
		`SELECT EXISTS (SELECT FROM pg_collation WHERE collprovider = 'i'), current_setting('server_version_num')::int < 160000`,
	).Scan(&has, &optional))
	if !has && optional {
		t.Skip("this PostgreSQL was built without ICU")
	}
	require.True(t, has, "this PostgreSQL was built without ICU")
	return c
}
