package sqltext

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestKindOf(t *testing.T) {
	for want, texts := range map[Kind][]string{
		Query:        {"select 1", "-- name: Get :one\nSELECT", "/* a /* nested */ one */ WiTh", "((VALUES (1)))", "\tTABLE t", "SELECT*"},
		Modification: {"INSERT INTO t", "update t", "/**/DELETE", "merge"},
		Utility:      {"", "(", "BEGIN", "selection", "select$", "-- select", "/* /* */ select", `"select"`, "'select'", "CALL f()", "EXPLAIN SELECT"},
	} {
		for _, sql := range texts {
			assert.Equal(t, want, KindOf(sql), sql)
		}
	}
}

var redactions = map[string]string{
	"SELECT  a1,\n\t$1 -- secret\nFROM t /* a /* b */ c */ ": "SELECT a1, $1 FROM t",
	`1, 2.5e-3, 0xFF, 1_000, .5`:                             `?, ?, ?, ?, ?`,
	`'a', 'it''s', E'\n', B'01', U&'\0041'`:                  `?, ?, ?, ?, ?`,
	`$$a$$, $t$ $$ $t$, a$b$c`:                               `?, ?, a$b$c`,
	`"it's" = 'x'`:                                           `"it's" = ?`,
	`E'a\'b' || 'secret'`:                                    `? || ?`,
	`'a\' || 'secret'`:                                       `?`,
	`E'a''b\'c' || 'secret'`:                                 `? || ?`,
	`x = 'open`:                                              `x = ?`,
	`x = $q$open`:                                            `x = ?`,
	"caf\xe9":                                                "caf?",
}

func TestRedact(t *testing.T) {
	for sql, want := range redactions {
		assert.Equal(t, want, Redact(sql))
	}
}

func TestMayNameClock(t *testing.T) {
	for _, text := range []string{"now", " NOW ", "'Today 12:00'", "{tomorrow}", `["yester"day,)`, `E'\x6eow'`, `U&'n!006fw'`, "'no'\n'w'", "'no' -- x\n 'w'"} {
		assert.True(t, MayNameClock(text), text)
	}
	for _, text := range []string{"", "2026-03-01 12:00+02", "infinity", "epoch", "SELECT known, 'a', 'b' FROM snow"} {
		assert.False(t, MayNameClock(text), text)
	}
}

// FuzzRedact puts any text inside each kind of constant and comment, and a secret in and after it.
func FuzzRedact(f *testing.F) {
	for sql := range redactions {
		f.Add(sql)
	}
	f.Fuzz(func(t *testing.T, text string) {
		require.True(t, utf8.ValidString(Redact(text)))
		require.LessOrEqual(t, len(Redact(text)), len(text))
		require.Equal(t, KindOf(text), KindOf("/* c */ (\n"+text))
		if !strings.Contains(text, `"`) {
			require.True(t, MayNameClock(text+" 'now'"))
		}
		text += "secret"
		for _, hidden := range []string{
			"'" + strings.ReplaceAll(text, "'", "''") + "'",
			"E'" + strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(text) + "'",
			"$q$" + strings.ReplaceAll(text, "$q", "$r") + "$q$",
			"/* " + strings.ReplaceAll(text, "*", "") + " */",
			"--" + strings.NewReplacer("\n", "", "\r", "").Replace(text) + "\n",
		} {
			require.Empty(t, strings.Trim(Redact("SELECT "+hidden+", 'secret'"), "SELCT ?,"), hidden)
		}
	})
}
