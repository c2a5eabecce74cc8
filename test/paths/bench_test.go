package paths

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

// BenchmarkPutBesideManyTables shows that a write costs the same however many tables the database has.
func BenchmarkPutBesideManyTables(b *testing.B) {
	const schema = `CREATE TABLE plain (id int PRIMARY KEY, n int); CREATE TABLE audited (id int PRIMARY KEY, n int);
		CREATE TABLE audit (id int);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO audit VALUES (NEW.id); RETURN NEW; END';
		CREATE TRIGGER note AFTER UPDATE ON audited FOR EACH ROW EXECUTE FUNCTION note()`
	for _, others := range []int{0, 3000} {
		db := pgtest.Open(b, server.Cluster(b).Database(b), schema)
		for i := range others {
			_, err := db.ExecContext(b.Context(), fmt.Sprintf(`CREATE TABLE t%[1]d (id serial PRIMARY KEY);
				CREATE TRIGGER note AFTER UPDATE ON t%[1]d FOR EACH ROW EXECUTE FUNCTION note()`, i))
			require.NoError(b, err)
		}
		source, err := sqlsource.Open(b.Context(), db, sqlsource.Options{})
		require.NoError(b, err)
		cache, err := rowcache.New(rowcache.Options{})
		require.NoError(b, err)
		for _, name := range []string{"plain", "audited"} {
			table, err := cache.OpenTable(name, rowcache.TableOptions{Source: source})
			require.NoError(b, err)
			b.Run(fmt.Sprint(name, "/others=", others), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					require.NoError(b, table.Put(b.Context(), key.Append(nil, i%16), nil, key.Append(nil, i)))
				}
			})
		}
		require.NoError(b, cache.Close())
	}
}
