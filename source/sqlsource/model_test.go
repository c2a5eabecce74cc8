package sqlsource

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// awkward values sit at the seams of SQLite's types and of the encoding.
var awkward = []any{
	nil, nil, int64(0), int64(1), int64(-1), int64(2), int64(256), int64(1990), int64(1<<53 + 1),
	int64(math.MaxInt64), int64(math.MinInt64),
	0.0, 1.0, -1.0, 0.5, -0.5, 1.5, 0x1p53, 0x1p63, -0x1p63, -0x1p64, 1e300, math.Inf(1), math.Inf(-1),
	"", " ", "+", "1", "1.0", " 1", "1\x00a", "1\x01", "1e", "1e5", "199/\xff", "1990", "1990-01-08", "2x",
	"A", "a", "a ", "a\x00", "a\x00b", "a\x01", "a\x02", "ab", "é", "\xff",
	[]byte{}, []byte{0}, []byte{1}, []byte("a"), []byte{0xFF, 0xFF},
}

// A history plays random reads and writes against a table and a map.
type history struct {
	fixture
	rng   *rand.Rand
	table *sqltable.Table
	draw  func(column int) any
	rows  map[string]map[string]string
}

func TestAgainstAModel(t *testing.T) {
	seeds := 60
	if testing.Short() {
		seeds = 20
	}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			h := &history{rng: rand.New(rand.NewPCG(seed, 1)), rows: map[string]map[string]string{}}
			schema, m := h.randomTable()
			t.Log(schema)
			h.fixture = setUp(t, walMode+schema, mapped(m))
			h.draw = h.drawAwkward
			var err error
			h.table, err = h.catalog.table(t.Context(), "t")
			require.NoError(t, err)

			h.populate()
			h.play()
		})
	}
}

func (h *history) play() {
	for range 250 {
		if h.rng.IntN(4) == 0 {
			h.mutate()
		} else {
			h.checkRead(h.partition(), h.randomRange())
		}
	}
	var want []string
	for p, rows := range h.rows {
		h.checkRead([]byte(p), rowcache.Range{})
		if len(rows) > 0 {
			want = append(want, key.Format([]byte(p)))
		}
	}
	require.ElementsMatch(h.t, want, h.partitions())
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func (h *history) randomTable() (schema string, m Mapping) {
	declared := func() string { return pick(h.rng, "", "INT", "REAL", "TEXT", "DATE", "BLOB", "DECIMAL(5)") }
	var columns, indexed []string
	partitionColumns := pick(h.rng, 1, 1, 2)
	for i := range partitionColumns + pick(h.rng, 0, 1, 1, 2, 2, 3) {
		name := fmt.Sprint("c", i)
		direction := pick(h.rng, "", " DESC")
		columns = append(columns, name+" "+declared()+pick(h.rng, "", "", " COLLATE NOCASE", " NOT NULL"))
		indexed = append(indexed, name+" COLLATE BINARY"+direction)
		if i < partitionColumns {
			m.Partition = append(m.Partition, name)
			continue
		}
		m.Key = append(m.Key, name)
		if direction != "" {
			m.Descending = append(m.Descending, name)
		}
	}
	if partitionColumns == 1 {
		m = Mapping{}
	}
	return fmt.Sprintf("CREATE TABLE t(%s, v %s, PRIMARY KEY(%s)) %s", strings.Join(columns, ", "), declared(),
		strings.Join(indexed, ", "), pick(h.rng, "", "", "WITHOUT ROWID")), m
}

// drawAwkward favours a few values in the columns that others follow, so that rows
// share prefixes.
func (h *history) drawAwkward(i int) any {
	if i < len(h.table.Address)-1 && (i < len(h.table.Partition) || h.rng.IntN(3) > 0) {
		return pick[any](h.rng, nil, int64(1), "a", "a")
	}
	return pick(h.rng, awkward...)
}

// populate inserts with plain SQL, so that SQLite converts as it pleases, and
// fills the model from a plain SELECT.
func (h *history) populate() {
	names := sqltable.NamesOf(h.table.Columns)
	identity := strings.Join(names[:len(names)-1], " COLLATE BINARY, ") + " COLLATE BINARY"
	insert, err := h.db.Prepare("INSERT OR IGNORE INTO t VALUES (?" + strings.Repeat(", ?", len(names)-1) + ")")
	require.NoError(h.t, err)
	for range 150 {
		var args []any
		for i := range names {
			args = append(args, h.draw(i))
		}
		_, err := insert.Exec(args...)
		require.NoError(h.t, err)
	}
	require.NoError(h.t, insert.Close())
	if _, err := h.db.Exec("DELETE FROM t WHERE rowid NOT IN (SELECT min(rowid) FROM t GROUP BY " + identity + ")"); err != nil {
		require.ErrorContains(h.t, err, "no such column: rowid") // then there are no NULL keys to repeat
	}

	values, targets := make([]any, len(names)), make([]any, len(names))
	for i := range values {
		targets[i] = &values[i]
	}
	require.NoError(h.t, sqltable.EachRow(context.Background(), h.db, "SELECT +"+strings.Join(names, ", +")+" FROM t", nil, func(rows *sql.Rows) error {
		require.NoError(h.t, rows.Scan(targets...))
		var p, k []byte
		for i, c := range h.table.Address {
			v := asKey(c, values[i])
			if i < len(h.table.Partition) {
				p = appendValue(p, v, false)
			} else {
				k = appendValue(k, v, c.Desc)
			}
		}
		h.set(p, k, tuple(values[len(values)-1]))
		return nil
	}))
}

func (h *history) set(p, k, v []byte) {
	if h.rows[string(p)] == nil {
		h.rows[string(p)] = map[string]string{}
	}
	h.rows[string(p)][string(k)] = string(v)
}

func (h *history) partition() (p []byte) {
	if h.rng.IntN(3) > 0 {
		return []byte(pick(h.rng, slices.Sorted(maps.Keys(h.rows))...))
	}
	for i := range h.table.Partition {
		p = appendValue(p, h.draw(i), false)
	}
	if h.rng.IntN(5) == 0 {
		return h.damage(p)
	}
	return p
}

func (h *history) key() (k []byte) {
	for i, c := range h.table.Key {
		k = appendValue(k, h.draw(len(h.table.Partition)+i), c.Desc != (h.rng.IntN(30) == 0))
	}
	return k
}

func (h *history) damage(b []byte) []byte {
	b = bytes.Clone(b)
	at := h.rng.IntN(len(b) + 1)
	odd := pick(h.rng, 0, 1, 2, 3, 0x2A, 0x30, 0x31, 0xCF, 0xFC, 0xFD, 0xFE, 0xFF, byte(h.rng.Uint32()))
	switch h.rng.IntN(6) {
	case 0:
		return b[:at]
	case 1:
		return append(b[:at], odd)
	case 2:
		return slices.Insert(b, at, odd)
	case 3:
		return rowcache.Prefix(b[:at]).End
	case 4:
		return append(b, 0)
	}
	if at < len(b) {
		b[at] += pick[byte](h.rng, 1, 0xFF)
	}
	return b
}

func (h *history) bound() []byte {
	if h.rng.IntN(4) == 0 {
		return nil
	}
	b := h.key()
	for range h.rng.IntN(3) {
		b = h.damage(b)
	}
	return b
}

func (h *history) randomRange() rowcache.Range {
	r := rowcache.Range{Start: h.bound(), End: h.bound()}
	switch h.rng.IntN(8) {
	case 0:
		r = only(h.key())
	case 1:
		r.End = h.damage(r.Start)
	}
	r.Reverse, r.Limit = h.rng.IntN(2) == 0, pick(h.rng, 0, 0, 1, 3)
	return r
}

func (h *history) keysIn(p []byte, r rowcache.Range) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(h.rows[string(p)])), func(k string) bool {
		return k < string(r.Start) || len(r.End) > 0 && k >= string(r.End)
	})
}

func (h *history) checkRead(p []byte, r rowcache.Range) {
	keys := h.keysIn(p, r)
	if r.Reverse {
		slices.Reverse(keys)
	}
	if r.Limit > 0 {
		keys = keys[:min(r.Limit, len(keys))]
	}
	var want []string
	for _, k := range keys {
		want = append(want, key.Format([]byte(k))+" "+key.Format([]byte(h.rows[string(p)][k])))
	}
	require.Equal(h.t, want, read(h.t, h.Source, p, r), "partition %s from %s to %s", key.Format(p), key.Format(r.Start), key.Format(r.End))
}

func (h *history) mutate() {
	p, k := h.partition(), h.key()
	r := only(k)
	switch h.rng.IntN(12) {
	case 0:
		r = h.randomRange()
		require.NoError(h.t, h.write(rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: p, Key: r.Start, End: r.End}))
	case 1, 2:
		require.NoError(h.t, h.write(del(p, k)))
	default:
		// A Put may be refused, and then must have changed nothing.
		if v := tuple(pick(h.rng, awkward...)); h.write(put(p, k, v)) == nil {
			h.set(p, k, v)
		}
		r = rowcache.Range{Start: []byte{0}, End: []byte{0}}
	}
	for _, k := range h.keysIn(p, r) {
		delete(h.rows[string(p)], k)
	}
	h.checkRead(p, rowcache.Range{})
}

// asKey returns the one form that a number has in a key.
func asKey(c sqltable.Column, v any) any {
	switch v.(type) {
	case int64, float64:
		v, _, _, _ = key.DecodeAny(c.Fold(appendValue(nil, v, false)))
	}
	return v
}
