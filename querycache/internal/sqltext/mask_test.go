package sqltext

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var placeholders = strings.NewReplacer(anyString, "STRING", anyInt4, "INT4", anyInt8, "INT8", anyNumeric, "NUMERIC", anyTime, "TIME")

var masks = map[string]string{
	"a1 = $1 -- c\nAND/* c */\"it's\"":                     `a1 = $1   AND "it's"`,
	`'a', 'it''s', E'\'', '\', U&'a', $q$'$$$q$`:           `STRING, STRING, STRING, STRING, STRING, STRING`,
	"'a' -- '\n 'b', E'a'\n'\\'', 'a' 'b'":                 `STRING, STRING, STRING STRING`,
	`b'01', X'F', N'a', tab'a'`:                            `B'0', B'0', N'', tabSTRING`,
	`7, 007, 0x1F, 1_000, 2147483649, 0xFFFFFFFF`:          `INT4, INT4, INT4, INT4, INT8, INT8`,
	`1.5, .5, 1., 1e3, 1E-3, 9223372036854775809`:          `NUMERIC, NUMERIC, NUMERIC, NUMERIC, NUMERIC, NUMERIC`,
	`0xE-1, -2147483648, -9223372036854775808`:             `INT4-INT4, -2147483648, -9223372036854775808`,
	`INTERVAL '9' day, timestamp with time zone 'a'`:       `INTERVAL '0' day, timestamp with time zone TIME`,
	`extract('year' FROM a), a::numeric(9, 2), f(9)`:       `extract('0' FROM a), a::numeric(9, 2), f(INT4)`,
	`DISTINCT ON (1, 2) 3, 4 FROM a JOIN b ON (5 = c)`:     `DISTINCT ON (1, 2) INT4, INT4 FROM a JOIN b ON (INT4 = c)`,
	`GROUP BY 1, ROLLUP (2, (3)), f(4, 5), a[6], 7`:        `GROUP BY 1, ROLLUP (2, (3)), f(INT4, INT4), a[INT4], 7`,
	`ORDER BY a IN (1, 2), 3 DESC, 99999 = a LIMIT 4`:      `ORDER BY a IN (INT4, INT4), 3 DESC, INT4 = a LIMIT INT4`,
	`GROUP BY 1 * a, (2 /**/ = b), 3 IN (c), 4 HAVING d`:   `GROUP BY INT4 * a, (INT4   = b), INT4 IN (c), 4 HAVING d`,
	`(TABLE a ORDER BY 1), 2 GROUP BY 3 UNION SELECT 4, 5`: `(TABLE a ORDER BY 1), INT4 GROUP BY 3 UNION SELECT INT4, INT4`,
}

func TestMask(t *testing.T) {
	for sql, want := range masks {
		assert.Equal(t, want, placeholders.Replace(Mask(sql).Text))
	}
}

func TestConstantsAreWhereTheServerFindsThem(t *testing.T) {
	m := Mask(`é = 'a' - 5`)
	null, number := Location(strings.Index(m.Text, "NULL")), Location(strings.Index(m.Text, anyInt4))
	assert.Equal(t, map[Location]string{null: "'a'", number - 2: "-5", number: "5"}, m.Constants)
}

func TestOnlyAStringCanNameTheClock(t *testing.T) {
	assert.False(t, Mask(`SELECT 'a' AS today -- now`).MayNameClock)
	assert.True(t, Mask("SELECT é, 'no'\n'w', 'a'").MayNameClock)
}

// FuzzMask puts any text inside each kind of string.
func FuzzMask(f *testing.F) {
	for sql := range masks {
		f.Add(sql)
	}
	f.Fuzz(func(t *testing.T, text string) {
		whole := Mask(text)
		for at := range whole.Constants {
			require.Less(t, int(at), len(whole.Text))
		}
		for _, constant := range []string{
			"'" + strings.ReplaceAll(text, "'", "''") + "'",
			"E'" + strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(text) + "'",
			"$q$" + strings.ReplaceAll(text, "$q", "$r") + " $q$",
		} {
			m := Mask("SELECT " + constant + " FROM t")
			require.Equal(t, "SELECT "+anyString+" FROM t", m.Text)
			require.Equal(t, []string{constant}, slices.Collect(maps.Values(m.Constants)))
		}
	})
}
