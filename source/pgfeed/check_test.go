package pgfeed

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/source/sqlsource"
)

// Each table is mapped by (p, k), with no identity in its value. Whatever is advised is run,
// and after each step the database must still take writes.
func TestAdviceKeepsTablesWritable(t *testing.T) {
	const (
		keyless   = "CREATE TABLE t (p int NOT NULL, k int NOT NULL, v text, UNIQUE (p, k));"
		nullable  = "CREATE TABLE t (id serial PRIMARY KEY, p int NOT NULL, k int, v text); CREATE UNIQUE INDEX ON t (p, k NULLS FIRST);"
		serial    = nullable + "ALTER TABLE t ALTER k SET NOT NULL;"
		generated = "ALTER TABLE t ADD loud text GENERATED ALWAYS AS (upper(v)) STORED;"
	)
	for name, c := range map[string]struct {
		schema, advice string
		refused        bool // no SQL is safe to advise
	}{
		"no publication": {schema: keyless, advice: "USING INDEX"},
		"not published":  {schema: keyless + "CREATE PUBLICATION pub", advice: "USING INDEX"},
		"only inserts":   {schema: keyless + "CREATE PUBLICATION pub FOR TABLE t WITH (publish = 'insert')", advice: "USING INDEX"},
		"unlogged":       {schema: keyless + "ALTER TABLE t SET UNLOGGED;" + publishAll, advice: "USING INDEX"},
		"nullable key":   {schema: nullable, advice: "IDENTITY FULL"},
		"generated":      {schema: serial + generated, advice: "USING INDEX"},
		"row filter":     {schema: serial + "CREATE PUBLICATION theirs FOR TABLE t WHERE (id > 0)", advice: "IDENTITY FULL"},
		"a later partition": {advice: `"two" REPLICA IDENTITY`, schema: `
			CREATE TABLE t (p int NOT NULL, k int NOT NULL, v text, UNIQUE (p, k)) PARTITION BY LIST (p);
			CREATE TABLE one PARTITION OF t FOR VALUES IN (2); ALTER TABLE one REPLICA IDENTITY FULL;
			CREATE TABLE two PARTITION OF t DEFAULT; CREATE PUBLICATION pub`},
		"generated, nullable key": {schema: nullable + generated, advice: `generated column "loud"`, refused: true},
		"column list":             {schema: serial + "CREATE PUBLICATION theirs FOR TABLE t (id, v)", advice: "column list", refused: true},
	} {
		t.Run(name, func(t *testing.T) {
			f := prepare(t, sharedServer.Cluster(t).Database(t), c.schema+"; INSERT INTO t (p, k, v) VALUES (1, 1, 'a')", sqlsource.Options{
				Tables: map[string]sqlsource.Mapping{"t": {Partition: []string{"p"}, Key: []string{"k"}, Value: []string{"v"}, ByteOrder: true}},
			})
			err := f.open(f.ctx(), Options{})
			require.ErrorContains(t, err, c.advice)
			if c.refused {
				require.NotRegexp(t, remedyPattern, err.Error())
				return
			}
			for step := 0; err != nil; step++ {
				require.Less(t, step, 3, err)
				f.exec(f.remedy(err, ""))
				f.exec("UPDATE t SET v = v || '+'; DELETE FROM t WHERE k < 0")
				err = f.open(f.ctx(), Options{})
			}
			f.awaitTrust()
			f.requireRecovers()
		})
	}
}

func TestAdviceSparesThePublicationsOtherTables(t *testing.T) {
	f := unfed(t, plainTable+"CREATE TABLE log AS SELECT 1 n; CREATE PUBLICATION pub FOR TABLE t, log WITH (publish = 'insert')")
	f.exec(f.remedy(f.open(f.ctx(), Options{}), "one of its own"))
	f.exec("UPDATE log SET n = 2")
	f.follow(Options{Publication: "pub_shoal"}).requireRecovers()
}

// PostgreSQL 18 refuses updates of such a table once it is published.
func TestAdviceForAFullIdentityWithAGeneratedColumn(t *testing.T) {
	f := unfed(t, plainTable+"ALTER TABLE t ADD loud text GENERATED ALWAYS AS (upper(v)) STORED, REPLICA IDENTITY FULL")
	for step, err := 0, f.open(f.ctx(), Options{}); err != nil; step, err = step+1, f.open(f.ctx(), Options{}) {
		require.Less(t, step, 2, err)
		f.exec(f.remedy(err, ""))
		f.exec("UPDATE t SET v = v || '+'")
	}
	f.awaitTrust()
	f.requireRecovers()
}
