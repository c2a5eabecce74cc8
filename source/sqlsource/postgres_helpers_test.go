package sqlsource

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/test/pgtest"
)

var clusters = pgtest.Shared{Options: pgtest.Options{Settings: map[string]string{"deadlock_timeout": "20ms"}}}

func TestMain(m *testing.M) { os.Exit(clusters.Run(m)) }

const (
	// oddSession changes how values are printed, in every way that a session can.
	oddSession = "&datestyle=SQL,DMY&timezone=Asia/Kathmandu&extra_float_digits=-9&bytea_output=escape" +
		"&intervalstyle=sql_standard&quote_all_identifiers=on&default_transaction_isolation=serializable"

	// english makes a database's default collation one that is not byte order.
	english = "LOCALE_PROVIDER icu ICU_LOCALE 'en'"
)

var schemas atomic.Int64

// setUpPostgres gives the test a schema of its own, which is far quicker to make
// than a database. Its sessions are odd, and f.path is their URL.
func setUpPostgres(t testing.TB, schema string, o Options) fixture {
	own := fmt.Sprint("s", schemas.Add(1))
	url := clusters.Cluster(t).URL("postgres") + oddSession + "&search_path=" + own
	return overPostgres(t, url, "CREATE SCHEMA "+own+";"+schema, o)
}

func overPostgres(t testing.TB, url, schema string, o Options) fixture {
	f := over(t, pgtest.Open(t, url, schema), o)
	f.path = url
	return f
}

func (f fixture) exec(script string) {
	f.t.Helper()
	_, err := f.db.ExecContext(f.t.Context(), script)
	require.NoError(f.t, err)
}

func (f fixture) ask(query string) (answer string) {
	f.t.Helper()
	require.NoError(f.t, f.db.QueryRowContext(f.t.Context(), query).Scan(&answer))
	return answer
}

// A feedCatalog has the calls of a feed, for one table at a time.
type feedCatalog struct{ *catalog }

func (f fixture) feedCatalog() feedCatalog { return feedCatalog{f.catalog} }

func (f feedCatalog) Table(ctx context.Context, name string) (*sqltable.Table, error) {
	return f.await(ctx, name, false)
}

func (f feedCatalog) Names() []string { return slices.Sorted(maps.Keys(f.entries)) }

func (f feedCatalog) Reread(ctx context.Context, name string) (*sqltable.Table, error) {
	tables, errs := f.RereadAll(ctx, []string{name})
	return tables[0], errs[0]
}
