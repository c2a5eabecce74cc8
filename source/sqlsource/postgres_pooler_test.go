package sqlsource

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/pgtest"
)

const poolerAdvice = "default_query_exec_mode=cache_describe"

func TestPostgresConformsBehindPgBouncer(t *testing.T) {
	if testing.Short() {
		t.Skip("the server has to plan each of many thousand statements")
	}
	url := clusters.Cluster(t).Pooler(t).Database(t) + "&" + poolerAdvice
	conform(t, overPostgres(t, url, conformanceSchema, Options{}))
}

// Other clients of the pooler get the same sessions.
func TestNothingStaysInAPooledSession(t *testing.T) {
	pooler := clusters.Cluster(t).Pooler(t)
	for _, mode := range []string{"cache_describe", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			url := pooler.Database(t) + "&timezone=Asia/Kathmandu&datestyle=German&default_query_exec_mode=" + mode
			f := overPostgres(t, url, `CREATE TABLE t(p int PRIMARY KEY, ats timestamptz[], c regclass)`, Options{})
			require.NoError(t, f.write(put(tuple(1), nil, tuple(`{"2026-03-01 00:00:00+00"}`, "public.t"))))
			want := []string{`() ("{\"2026-03-01 00:00:00+00\"}", "public.t")`}
			for range 4 {
				assert.Equal(t, want, f.all(1))
				view, err := f.Snapshot(t.Context())
				require.NoError(t, err)
				assert.Equal(t, want, read(t, view, tuple(1), rowcache.Range{}))
				require.NoError(t, view.Close())
			}
			for range 8 { // each of the pooler's connections has its turn
				assert.Equal(t, `{"01.03.2026 05:45:00 +0545"} t 0`,
					f.ask("SELECT concat_ws(' ', ats, c, (SELECT count(*) FROM pg_prepared_statements)) FROM t"))
			}
		})
	}
}

func TestPreparingBehindPgBouncerNamesTheCure(t *testing.T) {
	pooler := clusters.Cluster(t).Pooler(t)
	for _, mode := range []string{"cache_statement", "describe_exec"} {
		t.Run(mode, func(t *testing.T) {
			db := pgtest.Open(t, pooler.Database(t)+"&default_query_exec_mode="+mode, chatSchema)
			var err error
			for try := 0; try < 10 && err == nil; try++ {
				_, err = Open(t.Context(), db, mapped(Mapping{}))
			}
			assert.ErrorContains(t, err, poolerAdvice)
		})
	}
}

// DEALLOCATE does to a session what a pooler seems to, and at a known moment.
func TestEveryCallNamesTheCure(t *testing.T) {
	for name, call := range map[string]func(f fixture) error{
		"read": func(f fixture) error {
			_, err := tryRead(f.t, f, tuple("a"), rowcache.Range{})
			return err
		},
		"write": func(f fixture) error { return f.write(put(tuple("a"), tuple(1), tuple("x"))) },
		"snapshot": func(f fixture) error {
			view, err := f.Snapshot(f.t.Context())
			require.NoError(f.t, err)
			defer func() { require.NoError(f.t, view.Close()) }()
			_, err = tryRead(f.t, view, tuple("a"), rowcache.Range{})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := setUpPostgres(t, chatSchema, Options{})
			require.NoError(t, call(f))
			f.exec("DEALLOCATE ALL")
			assert.ErrorContains(t, call(f), poolerAdvice)
		})
	}
}
