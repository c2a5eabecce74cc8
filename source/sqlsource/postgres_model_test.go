package sqlsource

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func day(year int, month time.Month, d int) time.Time {
	return time.Date(year, month, d, 0, 0, 0, 0, time.UTC)
}

var (
	infinity, minusInfinity = day(9_999_999, 1, 1), day(-9_999_999, 1, 1)

	awkwardTimes = []any{
		day(2026, 3, 1), day(2026, 3, 1).Add(time.Microsecond), day(2000, 1, 1).Add(-time.Microsecond), day(1970, 1, 1),
		day(0, 2, 29), day(-4713, 11, 24), day(294277, 1, 1).Add(-time.Microsecond), infinity, minusInfinity,
	}
	awkwardText = []any{
		"a", "", "A", "B", "a ", "ab", "a\x01", "a\x02", "a\x7f", "é", "e\u0301", "a\u0080", "\ud7ff", "\ue000", "\ufffd",
		"\U0010ffff", "a\U0010ffff", "\U0010ffff\U0010ffff", `'\"`,
	}

	keyTypes = []struct {
		name   string
		values []any
	}{
		{"text", awkwardText},
		{`varchar(9) COLLATE "en-x-icu"`, awkwardText},
		{"int2", []any{int64(1), int64(0), int64(-1), int64(256), int64(math.MaxInt16), int64(math.MinInt16)}},
		{"int8", []any{int64(1), int64(0), int64(-256), int64(1<<53 + 1), int64(math.MaxInt64), int64(math.MinInt64)}},
		{"bool", []any{false, true}},
		{"bytea", []any{[]byte("a"), []byte{}, []byte{0}, []byte{1}, []byte{0, 0}, []byte{2}, []byte{0xFF, 0xFF}}},
		{"uuid", []any{[16]byte{1}, [16]byte{}, [16]byte{15: 1}, [16]byte{0x80}, [16]byte([]byte(strings.Repeat("\xff", 16)))}},
		{"date", []any{day(2026, 3, 1), day(2026, 3, 2), day(0, 12, 31), day(-4713, 11, 24), day(5874897, 12, 31), infinity, minusInfinity}},
		{"timestamp", awkwardTimes},
		{"timestamptz", awkwardTimes},
	}

	// misfits are near the values of some type, and not among them.
	misfits = []any{
		nil, 1.0, 0.5, int64(1 << 15), uint64(1 << 63), "a\x00", "a\x00b", "\xff", "a\xc3", "\xc3(", "\xed\xa0\x80", "a\xf4\x90", "\U0010ffff\xff",
		day(2026, 3, 1).Add(1), day(-4713, 11, 23), day(6_000_000, 1, 1), infinity.Add(1), minusInfinity.Add(-1), true, [16]byte{1}, []byte{1},
	}
)

func TestPostgresAgainstAModel(t *testing.T) {
	seeds := 3 * len(keyTypes)
	if testing.Short() {
		seeds = len(keyTypes)
	}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			h := &history{rng: rand.New(rand.NewPCG(seed, 2)), rows: map[string]map[string]string{}}
			schema, m, values := h.randomPostgresTable(int(seed))
			t.Log(schema)
			if strings.Contains(schema, "-x-icu") {
				clusters.Cluster(t).NeedICU(t)
			}
			h.fixture = setUpPostgres(t, schema, mapped(m))
			var err error
			h.table, err = h.catalog.table(t.Context(), "t")
			require.NoError(t, err)

			h.draw = func(i int) any {
				if i < len(h.table.Address)-1 && (i < len(m.Partition) || h.rng.IntN(3) > 0) {
					return pick(h.rng, values[i][:2]...)
				}
				return pick(h.rng, values[i]...)
			}
			for range 40 {
				var p, k []byte
				for i, c := range h.table.Address {
					if i < len(m.Partition) {
						p = appendValue(p, h.draw(i), false)
					} else {
						k = appendValue(k, h.draw(i), c.Desc)
					}
				}
				v := tuple(pick(h.rng, awkwardText...))
				require.NoError(t, h.write(put(p, k, v)))
				h.set(p, k, v)
			}

			fitting := h.draw
			h.draw = func(i int) any {
				if h.rng.IntN(4) == 0 {
					return pick(h.rng, misfits...)
				}
				return fitting(i)
			}
			h.play()
		})
	}
}

func (h *history) randomPostgresTable(seed int) (schema string, m Mapping, values [][]any) {
	var columns, indexed []string
	partitionColumns := pick(h.rng, 1, 1, 2)
	for i := range partitionColumns + pick(h.rng, 1, 1, 1, 2, 2, 3) {
		typ := pick(h.rng, keyTypes...)
		inKey := i >= partitionColumns
		if i == partitionColumns {
			typ = keyTypes[seed%len(keyTypes)]
		}
		name := fmt.Sprint("c", i)
		desc := h.rng.IntN(2) == 0
		nullable := h.rng.IntN(3) == 0
		column, term := name+" "+typ.name, name
		if _, text := typ.values[0].(string); text && inKey && h.rng.IntN(2) == 0 {
			term += ` COLLATE "C"`
		}
		if desc {
			term += " DESC"
		}
		if h.rng.IntN(3) == 0 {
			term += map[bool]string{false: " NULLS FIRST", true: " NULLS LAST"}[desc]
		}
		if nullable {
			typ.values = append([]any{nil}, typ.values...)
		} else {
			column += " NOT NULL"
		}
		columns, indexed, values = append(columns, column), append(indexed, term), append(values, typ.values)
		if !inKey {
			m.Partition = append(m.Partition, name)
			continue
		}
		m.Key = append(m.Key, name)
		if desc {
			m.Descending = append(m.Descending, name)
		}
	}
	return fmt.Sprintf("CREATE TABLE t(%s, v text); CREATE UNIQUE INDEX ON t(%s)", strings.Join(columns, ", "), strings.Join(indexed, ", ")), m, values
}
