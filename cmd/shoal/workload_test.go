package main

import (
	"io"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

func TestChatMix(t *testing.T) {
	db, err := createChat(t.Context(), minMemory, newProgress(io.Discard))
	require.NoError(t, err)
	defer func() { assert.NoError(t, db.close()) }()
	keys, err := db.keyspace(t.Context(), nil, nil)
	require.NoError(t, err)

	t.Run("repeats, in its shares", func(t *testing.T) {
		const n = 10_000
		a, b := newMix(keys, measuring, 0), newMix(keys, measuring, 0)
		var counts [opKinds]int
		for range n {
			o := a.next()
			require.Equal(t, o, b.next())
			counts[o.kind]++
		}
		for kind, share := range shares {
			assert.InEpsilon(t, n*share/100, counts[kind], 0.2, opKind(kind))
		}
	})

	t.Run("each run starts from the keyspace's rows", func(t *testing.T) {
		for range 2 {
			conn, err := connect(t.Context(), db)
			require.NoError(t, err)
			found, err := sample(t.Context(), conn, chatTable, sampleOptions{limits: defaultSampleLimits})
			require.NoError(t, err)
			assert.Equal(t, keys.partitions, found.partitions)

			var mode string
			require.NoError(t, conn.pool.QueryRow("PRAGMA journal_mode").Scan(&mode))
			assert.Equal(t, "wal", mode)
			execute(t, conn.pool, "DELETE FROM messages WHERE id = 1")
			require.NoError(t, conn.close())
		}
	})
}

func TestZipf(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	assert.Zero(t, zipf(rng, 1))
	var counts [100]int
	for range 200_000 {
		counts[zipf(rng, len(counts))]++
	}
	assert.InEpsilon(t, 10, float64(counts[9])/float64(counts[99]), 0.2)
}

func TestUnlikelyChangesTheLastElement(t *testing.T) {
	head := key.Append(nil, "a")
	assert.Equal(t, `("a", "b~" desc)`, key.Format(unlikely(key.AppendDesc(head, "b"))))
	assert.Equal(t, key.Append(key.Append(nil, "a"), int64(7-1<<15)), unlikely(key.Append(head, 7)))
	assert.Equal(t, `("~")`, key.Format(unlikely(key.Append(nil, key.Null{}))))
}

func TestSampleLimits(t *testing.T) {
	db := openWritable(t, makeDatabase(t, "app.db", `
		CREATE TABLE up (p, k, v, PRIMARY KEY (p, k));
		CREATE TABLE down (p, k, v, PRIMARY KEY (p, k DESC));
		CREATE TABLE pairs (k INTEGER PRIMARY KEY, v);`+
		upTo60+`INSERT INTO up SELECT max(i - 55, 0), i, zeroblob(50) FROM n;
		INSERT INTO down SELECT * FROM up;
		INSERT INTO pairs SELECT k, v FROM up;`))
	src, err := sqlsource.Open(t.Context(), db, sqlsource.Options{})
	require.NoError(t, err)

	// Partition 0 has 55 rows, and five others have one each.
	for name, c := range map[string]struct {
		table            string
		limits           sampleLimits
		partitions, rows int
		whole            bool
		latest           string
	}{
		"uneven partitions fit": {"up", sampleLimits{6, 61, 1e6, 0}, 6, 60, true, "(55)"},
		"descending":            {"down", sampleLimits{6, 61, 1e6, 0}, 6, 60, true, "(55 desc)"},
		"too many rows":         {"up", sampleLimits{6, 20, 1e6, 0}, 6, 20, false, "(55)"},
		"too many bytes":        {"up", sampleLimits{6, 100, 1000, 0}, 6, 10, false, "(55)"},
		"too many pairs":        {"pairs", sampleLimits{2, 20, 1e6, 0}, 20, 20, false, "()"},
	} {
		t.Run(name, func(t *testing.T) {
			keys, err := sample(t.Context(), &connection{src, db}, c.table, sampleOptions{limits: c.limits})
			require.NoError(t, err)
			assert.Len(t, keys.partitions, c.partitions)
			assert.EqualValues(t, c.rows, keys.rows)
			assert.Equal(t, c.whole, keys.whole)
			largest := keys.partitions[0]
			for _, p := range keys.partitions {
				if len(p.rows) > len(largest.rows) {
					largest = p
				}
			}
			assert.Equal(t, c.latest, key.Format(largest.rows[0]))
		})
	}
}
