package pgfeed

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

const ordinaryTable = `
	CREATE TABLE t (id serial PRIMARY KEY, owner int, rank int, email text NOT NULL, status text NOT NULL DEFAULT 'open', v text);
	CREATE INDEX ON t (owner); CREATE UNIQUE INDEX ON t (lower(email));
	INSERT INTO t (owner, rank, email) VALUES (1, 1, 'A'), (1, 2, 'b'), (2, 1, 'c');`

var (
	byID      = path{sqltable.Path{Name: "by id", Partition: columns("id")}, columns("owner", "v"), elements(1, 2, 3, 4, 5, 9)}
	byEmail   = path{sqltable.Path{Name: "by email", Partition: columns("lower(email)")}, columns("email", "v"), elements("a", "b", "c", "d", "e")}
	byOwner   = path{sqltable.Path{Name: "by owner", Partition: columns("owner"), Key: columns("rank"), Descending: columns("rank"), ByteOrder: true}, columns("v"), elements(1, 2, nil)}
	openRows  = path{sqltable.Path{Name: "open", Partition: columns("owner"), Where: where("status", "open", "stalled")}, columns("v"), elements(1, 2, nil)}
	openByID  = path{sqltable.Path{Name: "open by id", Partition: columns("id"), Where: where("status", "open")}, columns("v"), byID.partitions}
	allRows   = path{sqltable.Path{Name: "all", Key: columns("id")}, columns("email"), [][]byte{nil}}
	everyPath = []path{byID, byEmail, byOwner, openRows, openByID, allRows}
)

func forEachIdentity(t *testing.T, test func(t *testing.T, alter string, full bool)) {
	for _, identity := range []string{"DEFAULT", "FULL"} {
		t.Run(identity, func(t *testing.T) { test(t, "ALTER TABLE t REPLICA IDENTITY "+identity+";", identity == "FULL") })
	}
}

func TestEveryPathChangesInPlace(t *testing.T) {
	forEachIdentity(t, func(t *testing.T, alter string, _ bool) {
		fed(t, ordinaryTable+alter+publishAll, Options{}).play(everyPath,
			step{script: "INSERT INTO t (owner, email) VALUES (2, 'D')"},
			step{script: "UPDATE t SET v = 'stays'"},
			step{script: "UPDATE t SET owner = 2 WHERE id = 1"},
			step{script: "UPDATE t SET owner = NULL, rank = NULL WHERE id < 3"},
			step{script: "UPDATE t SET owner = 1, rank = id"},
			step{script: "UPDATE t SET email = 'E' WHERE id = 1"},
			step{script: "UPDATE t SET email = 'e' WHERE id = 1"},
			step{script: "UPDATE t SET status = 'closed' WHERE id = 2"},
			step{script: "UPDATE t SET v = 'outside' WHERE id = 2"},
			step{script: "UPDATE t SET status = 'stalled', owner = 2 WHERE id = 2"},
			step{script: "UPDATE t SET id = 9 WHERE id = 1"},
			step{script: "UPDATE t SET id = 1, owner = 2, email = 'a' WHERE id = 9"},
			step{script: "UPDATE t SET email = 'e' WHERE id = 1; UPDATE t SET email = 'a' WHERE id = 2; UPDATE t SET email = 'b' WHERE id = 1"},
			step{script: "DELETE FROM t WHERE id = 3; INSERT INTO t (owner, email) VALUES (1, 'c'); UPDATE t SET owner = 2 WHERE id = 5"},
			step{script: "UPDATE t SET owner = NULL; DELETE FROM t"})
	})
}

func TestPathsUnderRandomTransactions(t *testing.T) {
	forEachIdentity(t, func(t *testing.T, alter string, _ bool) {
		f := fed(t, ordinaryTable+alter+"ALTER TABLE t ALTER v SET STORAGE EXTERNAL;"+publishAll, Options{})
		f.bind(everyPath...)
		random := rand.New(rand.NewPCG(1, 2))
		pick := func(values ...any) any { return values[random.IntN(len(values))] }
		id := func() any { return pick(1, 2, 3, 4, 5, 9) }
		owner := func() any { return pick(1, 2, "NULL") }
		email := func() any { return pick("a", "A", "b", "C", "d", "e") }
		statement := func() any {
			return pick(
				fmt.Sprintf("INSERT INTO t (id, owner, email) VALUES (%v, %v, '%v')", id(), owner(), email()),
				fmt.Sprintf("INSERT INTO t (id, rank, email) VALUES (%v, %v, '%v')", id(), owner(), email()),
				fmt.Sprintf("DELETE FROM t WHERE id = %v", id()),
				fmt.Sprintf("UPDATE t SET id = %v WHERE id = %v", id(), id()),
				fmt.Sprintf("UPDATE t SET owner = %v, rank = %v WHERE id >= %v", owner(), owner(), id()),
				fmt.Sprintf("UPDATE t SET email = '%v' WHERE id = %v", email(), id()),
				fmt.Sprintf("UPDATE t SET status = '%v' WHERE id <= %v", pick("open", "stalled", "closed"), id()),
				fmt.Sprintf("UPDATE t SET v = repeat('v', %v) WHERE id = %v", pick(1, 2, 3000), id()))
		}
		for range rounds(100) {
			script := "DO $$ BEGIN "
			for range 1 + random.IntN(6) {
				script += fmt.Sprintf("BEGIN %v; EXCEPTION WHEN unique_violation THEN END; ", statement())
			}
			f.commit(script + "END $$")
			if random.IntN(4) == 0 { // so that the next finds some rows not cached
				require.NoError(t, f.table(everyPath[random.IntN(len(everyPath))].Name).InvalidateAll(f.ctx()))
			} else {
				f.agree(script, everyPath...)
			}
		}
		require.Zero(t, f.stats().Suspensions)
	})
}

func TestNullThatRowsShare(t *testing.T) {
	forEachIdentity(t, func(t *testing.T, alter string, full bool) {
		byCode := path{sqltable.Path{Name: "by code", Partition: columns("code")}, columns("id"), elements(1, 2, nil)}
		loads := columns(byCode.Name)
		afterDelete := []string(nil)
		if full { // otherwise the cache finds the row, and so knows that it was alone
			afterDelete = loads
		}
		fed(t, "CREATE TABLE t (id int PRIMARY KEY, code int UNIQUE); INSERT INTO t VALUES (1, 1), (2, 2);"+alter+publishAll, Options{}).play([]path{byCode},
			step{"UPDATE t SET code = NULL WHERE id = 1", loads},
			step{"UPDATE t SET code = NULL WHERE id = 2", loads},
			step{"UPDATE t SET code = 1 WHERE id = 1", loads},
			step{"INSERT INTO t VALUES (3, NULL); DELETE FROM t WHERE id = 2", loads},
			step{"DELETE FROM t WHERE id = 3", afterDelete},
			step{script: "UPDATE t SET code = 2"})
	})
}

func TestAddressThatIsUniqueOnlyWithinTheFilter(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, name text NOT NULL, gone int, v text);
		CREATE UNIQUE INDEX ON t (name) WHERE gone IS NULL; CREATE UNIQUE INDEX wide ON t (name, id);
		INSERT INTO t VALUES (1, 'a', 1), (2, 'a', 1), (3, 'a', NULL);`
	live := path{sqltable.Path{Name: "live", Partition: columns("name"), Where: where("gone", nil)}, columns("id", "v"), elements("a")}
	for identity, loads := range map[string][]string{"DEFAULT": nil, "FULL": nil, "USING INDEX wide": {live.Name}} {
		t.Run(identity, func(t *testing.T) {
			fed(t, schema+"ALTER TABLE t REPLICA IDENTITY "+identity+";"+publishAll, Options{}).play([]path{live},
				step{"UPDATE t SET v = 'dead' WHERE id = 1", loads},
				step{"DELETE FROM t WHERE id = 1", loads},
				step{"UPDATE t SET gone = 1 WHERE id = 3; UPDATE t SET gone = NULL WHERE id = 2", loads},
				step{"UPDATE t SET gone = 1", loads})
		})
	}
}

func TestColumnsThatAreNotSent(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, owner int, large text);
		ALTER TABLE t ALTER large SET STORAGE EXTERNAL; CREATE INDEX ON t (owner);
		INSERT INTO t VALUES (1, 1, repeat('x', 3000)), (2, 1, 'small');`
	of := func(name string, key []string, filter []relation.Condition, value ...string) path {
		return path{sqltable.Path{Name: name, Partition: columns("owner"), Key: key, Where: filter, ByteOrder: true}, value, elements(1, 2)}
	}
	large := []path{
		of("in value", nil, nil, "large"),
		of("in key", columns("large"), nil),
		of("in filter", nil, where("large", "small")),
		of("is null", nil, where("large", nil)),
		of("not null", nil, []relation.Condition{{Column: relation.Column{Name: "large"}, Values: elements(nil), Not: true}}),
	}
	forEachIdentity(t, func(t *testing.T, alter string, full bool) {
		loads := columns("in value", "in key", "in filter")
		if full {
			loads = nil
		}
		fed(t, schema+alter+publishAll, Options{}).play(large,
			step{"UPDATE t SET owner = 2 WHERE id = 1", loads},
			step{"UPDATE t SET owner = owner", loads},
			step{script: "UPDATE t SET large = NULL WHERE id = 1"})
	})
	t.Run("generated", func(t *testing.T) {
		loads := columns("in value", "in filter")
		const generated = "ALTER TABLE t ADD twice int GENERATED ALWAYS AS (2 * id) STORED;"
		fed(t, schema+generated+publishAll, Options{}).play([]path{of("in value", nil, nil, "twice"), of("in filter", nil, where("twice", 2, 6))},
			step{"UPDATE t SET owner = 2", loads},
			step{"INSERT INTO t VALUES (3, 1), (4, 1)", loads},
			step{"UPDATE t SET id = 5 WHERE id = 3", loads},
			step{script: "DELETE FROM t"})
	})
}

func TestDeferrableKeyTouchesOnlyItsPath(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, owner int, rank int NOT NULL UNIQUE DEFERRABLE, v text); CREATE INDEX ON t (owner);
		INSERT INTO t VALUES (1, 1, 1), (2, 1, 2);`
	byRank := path{sqltable.Path{Name: "by rank", Partition: columns("rank")}, columns("id"), elements(1, 2, 3)}
	owned := path{sqltable.Path{Name: "owned", Partition: columns("owner")}, columns("rank"), elements(1)}
	forEachIdentity(t, func(t *testing.T, alter string, _ bool) {
		fed(t, schema+alter+publishAll, Options{}).play([]path{byID, owned, byRank},
			step{"UPDATE t SET rank = 3 - rank", columns(byRank.Name)},
			step{"SET CONSTRAINTS ALL DEFERRED; INSERT INTO t VALUES (3, 1, 1); DELETE FROM t WHERE id = 3", columns(byRank.Name)})
	})
}

// One partition logs whole rows and the other only keys, whatever the root says.
func TestRowsMoveBetweenTablePartitions(t *testing.T) {
	for _, viaRoot := range []bool{false, true} {
		t.Run(fmt.Sprint("via root ", viaRoot), func(t *testing.T) {
			fed(t, fmt.Sprintf(`CREATE TABLE t (id int PRIMARY KEY, owner int, rank int, status text, v text) PARTITION BY RANGE (id);
				CREATE INDEX ON t (owner); ALTER TABLE t REPLICA IDENTITY FULL;
				CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (5);
				CREATE TABLE high (v text, status text, rank int, owner int, id int NOT NULL); ALTER TABLE high REPLICA IDENTITY FULL;
				ALTER TABLE t ATTACH PARTITION high DEFAULT;
				INSERT INTO t VALUES (1, 1, 1, 'open'), (2, NULL, NULL, 'open'), (5, NULL, 1, 'open');
				CREATE PUBLICATION pub FOR TABLE t WITH (publish_via_partition_root = %t)`, viaRoot), Options{}).play([]path{byID, byOwner, openRows},
				step{script: "UPDATE t SET id = 9, owner = 2 WHERE id = 1"},
				step{script: "UPDATE t SET owner = 1"},
				step{script: "UPDATE t SET id = 3, owner = NULL WHERE id = 5"},
				step{script: "UPDATE t SET id = 4 WHERE id = 2"},
				step{script: "DELETE FROM t"})
		})
	}
}

// The stream may still have the partition's changes, and a SELECT no longer has its rows.
func TestPathsWhileAPartitionDetaches(t *testing.T) {
	f := fed(t, `CREATE TABLE t (id int PRIMARY KEY, owner int, rank int, v text) PARTITION BY RANGE (id); CREATE INDEX ON t (owner);
		CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (5); CREATE TABLE high PARTITION OF t FOR VALUES FROM (5) TO (10);
		INSERT INTO t VALUES (1, 1), (5, 1);`+publishAll, Options{})
	f.bind(byID, byOwner)
	obstacle, ctx := f.begin("SELECT FROM t"), f.ctx()
	detached, _ := inBackground(func() (sql.Result, error) {
		return f.db.ExecContext(ctx, "ALTER TABLE t DETACH PARTITION high CONCURRENTLY")
	})
	f.awaitSQL("SELECT bool_or(inhdetachpending) FROM pg_inherits")
	f.sync()
	for _, script := range []string{"UPDATE high SET owner = 2", "INSERT INTO high VALUES (9, 1)", "UPDATE t SET owner = 2", "DELETE FROM t"} {
		f.await("hits", func() bool { return f.agree("loading", byID, byOwner) == nil })
		f.commit(script)
		f.agree(script, byID, byOwner)
	}
	require.NoError(t, obstacle.Commit())
	_, err := detached()
	require.NoError(t, err)
}

func TestTableWithOnlyAUniqueIndex(t *testing.T) {
	f := unfed(t, `CREATE TABLE t (id int NOT NULL UNIQUE, owner int, rank int, v text); CREATE INDEX ON t (owner);
		INSERT INTO t VALUES (1, 1), (2, 1);`+publishAll)
	advice := f.remedy(f.open(f.ctx(), Options{}), "no replica identity")
	require.Contains(t, advice, "USING INDEX")
	f.exec(advice)
	f.follow(Options{}).play([]path{byID, byOwner}, step{script: "UPDATE t SET owner = id"}, step{script: "DELETE FROM t WHERE id = 1"})
}
