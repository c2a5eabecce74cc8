package keys

import (
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

func TestOnlyEqualValuesShareAHash(t *testing.T) {
	for class, values := range map[Class][3]string{
		Padded: {"a", "a  ", " a"}, Caseless: {"Émile", "éMILE", "emile"}, Numeric: {"10", "10.00", "1.0"}, Bool: {"t", "true", "false"},
	} {
		hash := func(table uint32, text string) uint64 {
			h, ok := New(table, []Part{{Column: "c", Class: class}}, NewRow).OfText([][]byte{[]byte(text)})
			require.True(t, ok, text)
			return uint64(h)
		}
		assert.Equal(t, hash(1, values[0]), hash(1, values[1]), values)
		assert.NotEqual(t, hash(1, values[0]), hash(1, values[2]), values)
		assert.NotEqual(t, hash(1, values[0]), hash(2, values[0]), values)
	}
}

// everyLetter has each character alone. Those of the older scripts also come where the rules of Greek,
// Turkish and Lithuanian look at a neighbour.
func everyLetter() (words []string) {
	last := unicode.MaxRune
	if testing.Short() {
		last = 0x1ffff // no later character has a case
	}
	for r := rune(1); r <= last; r++ {
		if r == ' ' || !utf8.ValidRune(r) {
			continue
		}
		c := string(r)
		words = append(words, c)
		if r < 0x2200 {
			words = append(words, "A"+c, "I"+c, "Į"+c, "AΣ"+c, c+"\u0300", c+"\u0307")
		}
	}
	return words
}

func TestFoldCaseAgreesWithTheServersLower(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), pgtest.New(t, pgtest.Options{}).NeedICU(t).URL("postgres"))
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	// Which of libc's there are depends on the machine, and of the built-in ones on the version.
	rows, _ := conn.Query(t.Context(), `SELECT collname FROM pg_collation WHERE collname IN ('C', 'und-x-icu', 'tr-x-icu', 'lt-x-icu', 'el-x-icu',
		'C.utf8', 'en_US.utf8', 'tr_TR.utf8', 'lt_LT.utf8', 'pg_c_utf8', 'pg_unicode_fast')`)
	collations, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	require.Subset(t, collations, []string{"C", "tr-x-icu", "lt-x-icu"})
	t.Log(collations)

	words := everyLetter()
	text := strings.Join(words, " ")
	for _, collation := range collations {
		var lowered string
		require.NoError(t, conn.QueryRow(t.Context(), `SELECT lower($1 COLLATE "`+collation+`")`, text).Scan(&lowered))
		got := strings.Split(lowered, " ")
		require.Equal(t, len(words), len(got))
		require.False(t, slices.Equal(words, got))
		for i, word := range words {
			if got[i] != word {
				assert.Equal(t, foldCase(word), foldCase(got[i]), "%s lowers %+q to %+q", collation, word, got[i])
			}
		}
	}
}
