package sqlsource

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

func TestAKeyFieldThatNoRowCouldHaveIsRefused(t *testing.T) {
	for _, c := range []struct {
		schema       string
		right, wrong any
	}{
		{"(id INTEGER PRIMARY KEY)", new(int), ""},
		{"(id INT PRIMARY KEY) STRICT", uint8(0), 0.0},
		{"(id TEXT PRIMARY KEY)", "", new(int)},
		{"(id REAL PRIMARY KEY)", 0.0, 0},
	} {
		table, err := setUp(t, "CREATE TABLE t"+c.schema, Options{}).tryBind(nil, "")
		require.NoError(t, err)
		convert := func(v any) error {
			_, err := table.Partition[0].Converter().Convert(convert.Field{Type: reflect.TypeOf(v), InKey: true})
			return err
		}
		assert.NoError(t, convert(c.right), c.schema)
		assert.ErrorContains(t, convert(c.wrong), "its type is", c.schema)
	}
}

func TestALookupThatSQLWouldConvertIsAnError(t *testing.T) {
	f := setUp(t, "CREATE TABLE t(p STRING, k DATE, PRIMARY KEY(p, k)); INSERT INTO t VALUES ('123', '2020'), ('a', '2020'), ('a', '2020-01-01')", Options{})
	f.bound(nil, "")
	_, err := tryRead(t, f, tuple("123"), rowcache.Range{})
	require.ErrorContains(t, err, `column "p"`)
	assert.NotContains(t, err.Error(), "123")
	_, err = tryRead(t, f, tuple("a"), only(tuple("2020")))
	assert.ErrorContains(t, err, `column "k"`)
	assert.ErrorContains(t, f.extended().ReadMany(t.Context(), "t", []extension.Key{{Partition: tuple("a"), Key: tuple(2020.0)}}, nil), `column "k"`)

	assert.ErrorContains(t, f.write(del(tuple("a"), tuple("2020"))), `column "k"`)

	assert.Len(t, read(t, f, tuple("a"), rowcache.Range{Start: tuple("2020")}), 1, "a bound may be any text")
	assert.Empty(t, f.all("1.2.3"))
}
