package tree

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const sample = `({QUERY :commandType 1 :hasAggs true :limit <> :alias {ALIAS :aliasname :relid
:colnames ("a\ \)b" "c")} :args (({CONST :constvalue 4 [ 7 0 -1 0 ]}) {VAR :varno -2})})`

func TestParse(t *testing.T) {
	list, err := Parse(sample)
	require.NoError(t, err)
	query := list.Item(1)
	assert.Equal(t, "QUERY", query.Tag())
	assert.EqualValues(t, 1, query.Int("commandType"))
	assert.True(t, query.Is("hasAggs"))
	assert.Nil(t, query.Field("limit"))
	assert.Equal(t, ":relid", query.Field("alias").Field("aliasname").Token())
	assert.Equal(t, `"a\ \)b"`, query.Field("alias").Field("colnames").Item(1).Token())

	children := slices.Collect(query.Children())
	require.Len(t, children, 3)
	assert.Len(t, children[1].Field("constvalue").Items(), 4)
	assert.EqualValues(t, -2, children[2].Int("varno"))

	assert.Nil(t, list.Item(0))
	assert.Nil(t, list.Item(2))
	assert.Nil(t, query.Items())
	assert.EqualValues(t, -1, query.Field("missing").Item(1).Int("more"))
}

func TestParseRefuses(t *testing.T) {
	for _, text := range []string{
		"", ")", "(", "{", "{A", "{A :b}", "{A b}", "{A [ 1 ]}", "{A :b 1 [ 1", "a b", "({A :b 1)}",
		strings.Repeat("( ", 1_000_000),
		"(" + strings.Repeat("x", lineLength) + "\nx)", // a token that the server has broken
	} {
		_, err := Parse(text)
		assert.ErrorIs(t, err, ErrMalformed, "%.40s", text)
	}
}

func (n *Node) print() string {
	if n == nil {
		return "<>\n"
	}
	if n.token != "" {
		return n.token + " \n"
	}
	text, end := "( ", ")\n"
	if n.tag != "" {
		text, end = "{ "+n.tag+" \n", "}\n"
	}
	for i, value := range n.values {
		if n.tag != "" {
			text += ":" + n.names[i] + " \n"
		}
		text += value.print()
	}
	return text + end
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		n, err := Parse(text + " ")
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		again, err := Parse(n.print())
		require.NoError(t, err)
		require.Equal(t, n, again)
	})
}
