package memtable_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
)

var keys = []string{"", "a", "a\x00", "b", "c", "d"}

var info = new(table.Info)

func list(rows rowbuf.Rows) (all []string) {
	for i := range rows.Len() {
		key, value := rows.At(i)
		all = append(all, string(key)+"="+string(value))
	}
	return all
}

func rowsOf(state map[string]string, span keyspan.Span, reverse bool) (rows rowbuf.Rows) {
	ordered := slices.Clone(keys)
	if reverse {
		slices.Reverse(ordered)
	}
	for _, key := range ordered {
		if value, ok := state[key]; ok && span.Contains([]byte(key)) {
			rows.Append([]byte(key), []byte(value))
		}
	}
	return rows
}

// The view stops short of the later writes, and another partition has some too.
func TestAViewIsItsWritesInOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	key := func() []byte { return []byte(keys[random.IntN(len(keys))]) }
	for range 2000 {
		base := map[string]string{"": "base", "b": "base", "d": "base"}
		state := map[string]string{"": "base", "b": "base", "d": "base"}
		view := memtable.View{Layers: [2]*memtable.Memtable{{}, {}}, Through: mutation.Position(random.IntN(12))}
		for at := mutation.Position(1); at < 12; at++ {
			w := mutation.Mutation{
				Table: info, Partition: []byte{byte(random.IntN(4) / 3)}, Key: key(), Operand: key(),
				Position: at, Op: mutation.Put + mutation.Op(random.IntN(3)),
			}
			view.Layers[at/6].Add(w)
			for _, k := range keys {
				switch span := (keyspan.Span{Start: w.Key, End: w.Operand}); {
				case at > view.Through || w.Partition[0] != 0:
				case w.Op == mutation.Put && k == string(w.Key):
					state[k] = string(w.Operand)
				case w.Op == mutation.Delete && k == string(w.Key), w.Op == mutation.DeleteRange && span.Contains([]byte(k)):
					delete(state, k)
				}
			}
		}
		span := keyspan.Span{Start: key(), End: key()}
		reverse := random.IntN(2) == 0
		page := memtable.Page{Table: info, Partition: []byte{0}, Span: span, Reverse: reverse, Rows: rowsOf(base, span, reverse)}
		want := list(rowsOf(state, span, reverse))
		limit := random.IntN(4)
		if limit > 0 {
			want = want[:min(limit, len(want))]
		}
		var got rowbuf.Rows
		view.Overlay(&page, limit, &got)
		require.Equal(t, want, list(got))

		for _, k := range keys {
			value, present := base[k]
			if w := view.Newest(info, []byte{0}, []byte(k)); w != nil {
				value, present = string(w.Operand), w.Op == mutation.Put
			}
			wantValue, wantPresent := state[k]
			require.Equal(t, wantPresent, present)
			require.True(t, !present || value == wantValue)
		}
	}
}

func TestAnOverlayAppliesCopiesInTheOrderOfAddition(t *testing.T) {
	page := memtable.Page{Table: info, Rows: rowsOf(map[string]string{"a": "base", "b": "base", "d": "base"}, keyspan.Span{}, false)}
	var o memtable.Overlay
	o.Apply(&page)
	require.Equal(t, 3, page.Rows.Len())

	value := []byte("new")
	o.Add(mutation.Mutation{Table: info, Op: mutation.Put, Key: []byte("b"), Operand: value, Position: 9})
	o.Add(mutation.Mutation{Table: info, Op: mutation.DeleteRange, Key: []byte("b"), Position: 8})
	o.Add(mutation.Mutation{Table: info, Op: mutation.Put, Key: []byte("c"), Operand: value, Position: 7})
	clear(value)
	o.Apply(&page)
	require.Equal(t, []string{"a=base", "c=new"}, list(page.Rows))
}

func TestWithinIsTheRowsOfASpan(t *testing.T) {
	state := map[string]string{"": "1", "a": "2", "a\x00": "3", "c": "4"}
	for _, reverse := range []bool{false, true} {
		page := memtable.Page{Reverse: reverse, Rows: rowsOf(state, keyspan.Span{}, reverse)}
		for _, start := range keys {
			for _, end := range keys {
				if span := (keyspan.Span{Start: []byte(start), End: []byte(end)}); !span.Empty() {
					require.Equal(t, list(rowsOf(state, span, reverse)), list(page.Within(span)), "%q, reverse %v", span, reverse)
				}
			}
		}
	}
}
