package memo_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

func (f *fixture) invalidate(key string) {
	assert.NoError(f, f.table.Invalidate(f.Context(), p, rowcache.Range{Start: []byte(key), End: []byte(key + "\x00")}))
}

// pinView reads a row and changes it, so that the query's view cannot move.
func (f *fixture) pinView(ctx context.Context, r *memo.Reader) {
	_, _ = f.read(ctx, r, "pin") // the memo notes an error
	f.put("pin", "")
}

func TestASnapshotThatIsTooOldIsReplaced(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.warm("a", "1")
	spoil := 2
	top := f.define("careless", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		spoil--
		if spoil >= 0 {
			f.pinView(ctx, r)
			f.invalidate(key)
		}
		value, _ := f.read(ctx, r, key)
		return value, nil
	}).over("top", "a")
	top.expect("", "1", 3)
	top.expect("", "1", 3)

	spoil = 1000
	f.invalidate("a")
	_, err := top.Get(t.Context(), "")
	require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
	assert.Equal(t, 990, spoil)
}

// The source is no Snapshotter, so each snapshot is too old for any miss here.
func TestAWriteElsewhereInThePartitionFailsNoRead(t *testing.T) {
	const rows = 600
	var all, reversed string
	for i := range rows {
		all, reversed = all+fmt.Sprint(i%10), fmt.Sprint(i%10)+reversed
	}
	digits := rowcache.Range{End: []byte("a")}
	for name, c := range map[string]struct {
		compute func(*fixture) function
		want    string
	}{
		"Get":     {func(f *fixture) function { return f.read }, "7"},
		"Scan":    {func(f *fixture) function { return f.scanner(digits) }, all},
		"reverse": {func(f *fixture) function { return f.scanner(rowcache.Range{End: digits.End, Reverse: true}) }, reversed},
		"limit":   {func(f *fixture) function { return f.scanner(rowcache.Range{Limit: 300}) }, all[:300]},
		"GetMany": {func(f *fixture) function {
			return func(ctx context.Context, r *memo.Reader, key string) (string, error) {
				lookups := []rowcache.Lookup{{Partition: p, Key: []byte(key)}, {Partition: p, Key: []byte("absent")}}
				err := r.GetMany(ctx, f.table, lookups)
				return fmt.Sprintf("%s %v", lookups[0].Value, lookups[1].Found), err
			}
		}, "7 false"},
		"ScanMany": {func(f *fixture) function {
			return func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
				results, err := r.ScanMany(ctx, f.table, [][]byte{p, nil}, digits)
				var text strings.Builder
				for _, result := range results {
					for _, row := range result {
						text.Write(row.Value)
					}
				}
				return text.String(), err
			}
		}, all},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, memo.Options{})
			for i := range rows {
				f.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "rows", Partition: p, Key: fmt.Appendf(nil, "%03d", i), Value: fmt.Append(nil, i%10)})
			}
			f.warm("z", "")
			q := f.define("busy", after(func() { f.put("z", "") }, c.compute(f)))
			q.expect("007", c.want, 1)
			q.expect("007", c.want, 1)
		})
	}
}

// Each snapshot is too old for every row that is not cached, since all are written after it opens.
func TestOneRetryFindsAllTheRowsOfABulkRead(t *testing.T) {
	var partitions [][]byte
	var lookups []rowcache.Lookup
	for i := range 30 {
		partitions = append(partitions, fmt.Append(nil, i))
		lookups = append(lookups, rowcache.Lookup{Partition: partitions[i], Key: []byte("a")})
	}
	for name, read := range map[string]func(context.Context, *memo.Reader, *rowcache.Table) error{
		"GetMany": func(ctx context.Context, r *memo.Reader, t *rowcache.Table) error { return r.GetMany(ctx, t, lookups) },
		"ScanMany": func(ctx context.Context, r *memo.Reader, t *rowcache.Table) error {
			_, err := r.ScanMany(ctx, t, partitions, rowcache.Range{})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, memo.Options{})
			f.warm("z", "")
			f.define("bulk", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
				f.pinView(ctx, r)
				for _, partition := range partitions {
					assert.NoError(t, f.table.Put(ctx, partition, []byte("a"), nil))
				}
				return "", read(ctx, r, f.table)
			}).expect("", "", 2)
		})
	}
}

func TestAQueryMovesOnIfWhatItHasReadIsUnchanged(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.warm("a", "1")
	inner := f.define("inner", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		f.invalidate(key)
		return f.read(ctx, r, key)
	})
	f.put("x", "2")
	f.put("y", "3")
	top := inner.over("top", "a", "x", "y")
	top.expect("", "123", 1)
	top.expect("", "123", 1)
	assert.Zero(t, f.cache.Stats().Snapshots)
	f.put("a", "4")
	top.expect("", "423", 2)
}

// The body of a scan's loop changes two rows at once, and reads the one that is not cached.
func TestAScanAndItsBodySeeOnePointInTime(t *testing.T) {
	for changed, c := range map[string]struct {
		want         string
		computations int64
	}{
		"a": {"a:new z:new b:old z:new ", 2}, // the scan has passed it
		"b": {"a:old z:new b:new z:new ", 1},
	} {
		f := newFixture(t, memo.Options{})
		f.warm("a", "old")
		f.put("b", "old")
		rows := rowcache.Range{End: []byte("c")}
		f.define("warm", f.scanner(rows)).expect("", "oldold", 1)
		change := sync.OnceFunc(func() {
			var b rowcache.Batch
			b.Put(f.table, p, []byte(changed), []byte("new"))
			b.Put(f.table, p, []byte("z"), []byte("new"))
			assert.NoError(t, f.cache.Apply(t.Context(), &b))
		})
		q := f.define("nested", func(ctx context.Context, r *memo.Reader, _ string) (all string, _ error) {
			for row, err := range r.Scan(ctx, f.table, p, rows) {
				if err != nil {
					return "", err
				}
				change()
				z, err := f.read(ctx, r, "z")
				if err != nil {
					return "", err
				}
				assert.False(t, string(row.Key) == changed && string(row.Value) != z, "a torn read")
				all += fmt.Sprintf("%s:%s z:%s ", row.Key, row.Value, z)
			}
			return all, nil
		})
		q.expect("", c.want, c.computations)
		q.expect("", c.want, c.computations)
	}
}

func TestACallGoesOnWhileEachSnapshotGetsFurther(t *testing.T) {
	const keys = 40
	f := newFixture(t, memo.Options{})
	f.warm("pin", "")
	tries := 0
	f.define("cold", func(ctx context.Context, r *memo.Reader, _ string) (string, error) {
		f.pinView(ctx, r)
		f.invalidate(fmt.Sprint(tries))
		tries++
		for key := range keys {
			if _, err := f.read(ctx, r, fmt.Sprint(key)); err != nil {
				return "", err
			}
		}
		return "done", nil
	}).expect("", "done", keys+1)
}

func TestAVolatileValueIsNotOfARevisionThatBeganAfterIt(t *testing.T) {
	f := newFixture(t, memo.Options{})
	f.warm("a", "")
	file := "old"
	edit := sync.OnceFunc(func() {
		file = "new"
		f.invalidate("a")
	})
	f.define("late", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		text := file
		edit()
		_, err := f.read(ctx, r, key)
		r.Volatile()
		return text, err
	}).expect("a", "new", 2)
}
