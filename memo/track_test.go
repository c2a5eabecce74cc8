package memo_test

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

type rowReader interface {
	Get(context.Context, *rowcache.Table, []byte, []byte, []byte) ([]byte, bool, error)
	GetMany(context.Context, *rowcache.Table, []rowcache.Lookup) error
	Scan(context.Context, *rowcache.Table, []byte, rowcache.Range) iter.Seq2[rowcache.Row, error]
	ScanMany(context.Context, *rowcache.Table, [][]byte, rowcache.Range) ([][]rowcache.Row, error)
}

var _, _ rowReader = (*rowcache.Snapshot)(nil), (*memo.Reader)(nil)

// scanner returns a function that joins the values of a range, and breaks at "stop".
func (f *fixture) scanner(rows rowcache.Range) function {
	return func(ctx context.Context, r *memo.Reader, _ string) (all string, _ error) {
		for row, err := range r.Scan(ctx, f.table, p, rows) {
			all += string(row.Value)
			if err != nil || string(row.Value) == "stop" {
				return all, err
			}
		}
		return all, nil
	}
}

func TestAScanDependsOnTheStretchThatItPassed(t *testing.T) {
	for name, c := range map[string]struct {
		rows            rowcache.Range
		middle          string
		outside, inside []string
	}{
		"whole":         {rowcache.Range{Start: []byte("b"), End: []byte("g")}, "", []string{"a", "g"}, []string{"b", "c", "fz"}},
		"limit":         {rowcache.Range{Limit: 2}, "", []string{"d\x00", "f"}, []string{"d", "c", ""}},
		"limit unmet":   {rowcache.Range{Limit: 9}, "", nil, []string{"z"}},
		"reverse limit": {rowcache.Range{Limit: 2, Reverse: true}, "", []string{"cz", "b"}, []string{"d", "e", "z"}},
		"break":         {rowcache.Range{}, "stop", []string{"d\x00", "f"}, []string{"c", "d"}},
		"reverse break": {rowcache.Range{Reverse: true}, "stop", []string{"cz"}, []string{"e", "d"}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, memo.Options{})
			f.put("b", "")
			f.put("d", c.middle)
			f.put("f", "")
			q := f.define("scan", f.scanner(c.rows))
			q.expect("", c.middle, 1)
			for _, key := range c.outside {
				f.put(key, "x")
				q.expect("", c.middle, 1)
			}
			for i, key := range c.inside {
				value := map[bool]string{true: c.middle}[key == "d"]
				f.put(key, value)
				q.expect("", c.middle, int64(2+i))
			}
		})
	}
}

func TestEvictionOfARowIsNoChange(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.put("a", "1")
	q := f.define("row", f.read)
	q.expect("a", "1", 1)
	f.evictRows()
	q.expect("a", "1", 1)
	f.put("a", "2")
	q.expect("a", "2", 2)
}

func TestAnEqualValueSparesTheDependents(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.put("a", "x")
	row := f.defineWith("row", f.read, memo.QueryOptions[string]{Equal: strings.EqualFold})
	top := row.over("middle", "a").over("top", "")
	top.expect("", "x", 1)
	f.put("a", "X")
	top.expect("", "x", 1)
	row.expect("a", "X", 2)
	f.put("a", "y")
	top.expect("", "y", 2)
}

// The second value of the row is computed only because the first was evicted. It
// must not pass for the one that the dependent was made from.
func TestAValueThatDiffersAfterEvictionReachesTheDependents(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.put("a", "old")
	row := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: 1})
	top := row.over("top", "a")
	top.expect("", "old", 1)
	row.expect("b", "", 2)
	f.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "rows", Partition: p, Key: []byte("a"), Value: []byte("new")})
	f.evictRows()
	row.expect("a", "new", 3)
	require.NoError(t, f.table.Invalidate(t.Context(), p, rowcache.Range{}))
	top.expect("", "new", 2)
}

func TestOtherKindsOfChange(t *testing.T) {
	f := newFixture(t, memo.Options{})
	ctx := t.Context()
	q := f.define("row", f.read)
	q.expect("a", "", 1)
	_, err := f.table.PutIfAbsent(ctx, p, []byte("a"), []byte("1"))
	require.NoError(t, err)
	q.expect("a", "1", 2)

	var large rowcache.Batch
	for i := range 20_000 {
		large.Put(f.table, fmt.Append(nil, i), nil, nil)
	}
	require.NoError(t, f.cache.Apply(ctx, &large))
	q.expect("a", "1", 2)

	require.NoError(t, f.table.Drop(ctx))
	_, err = q.Get(ctx, "a")
	require.ErrorIs(t, err, rowcache.ErrClosed)
}

func TestDroppedTablesAreForgotten(t *testing.T) {
	f := newFixture(t, memo.Options{})
	q := f.define("row", f.read)
	for i := range int64(100) {
		f.table = f.open("passing", rowcache.TableOptions{})
		q.expect("a", "", i+1)
		require.NoError(t, f.table.Drop(t.Context()))
	}
	assert.Zero(t, f.memo.Tables())
}

func TestAScanThatIsLeftOpenIsNotStored(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.put("a", "1")
	q := f.define("pull", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
		next, stop := iter.Pull2(r.Scan(ctx, f.table, p, rowcache.Range{}))
		t.Cleanup(stop)
		row, err, _ := next()
		return string(row.Value), err
	})
	q.expect("", "1", 1)
	f.put("a", "2")
	q.expect("", "2", 2)
}

func TestAHitTakesNoLockAndAllocatesNothing(t *testing.T) {
	for _, o := range []memo.Options{{}, {Memory: 1 << 20}} {
		f := newFixture(t, o)
		f.put("a", "1")
		f.put("b", "2")
		row := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: 1})
		top := row.over("top", "a", "b")
		top.expect("", "12", 1)
		row.expect("a", "1", 3) // brings an evicted value back, beneath top
		f.put("c", "unrelated")
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		f.memo.Frozen(func() {
			assert.Zero(t, testing.AllocsPerRun(100, func() {
				sum, _ := top.Get(ended, "")
				part, _ := row.Get(ended, "a")
				if sum != "12" || part != "1" {
					t.Errorf("got %q and %q", sum, part)
				}
			}))
		})
	}
}
