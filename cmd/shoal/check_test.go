package main

import (
	"context"
	"errors"
	"iter"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

type wrongValue struct{ store }

func (s wrongValue) get(ctx context.Context, partition, key, dst []byte) ([]byte, bool, error) {
	value, found, err := s.store.get(ctx, partition, key, dst)
	return append(value, 1), found, err
}

type neverAbsent struct{ store }

func (s neverAbsent) get(ctx context.Context, partition, key, dst []byte) ([]byte, bool, error) {
	value, _, err := s.store.get(ctx, partition, key, dst)
	return value, true, err
}

type shortScan struct{ store }

func (s shortScan) scan(ctx context.Context, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	r.Limit--
	return s.store.scan(ctx, partition, r)
}

// A movingSnapshot reads the present.
type movingSnapshot struct{ store }

func (s movingSnapshot) snapshot(context.Context) (snapshot, error) { return s, nil }

func (s movingSnapshot) close() error { return nil }

func (s movingSnapshot) scanMany(ctx context.Context, partitions [][]byte, r rowcache.Range) (_ [][]rowcache.Row, err error) {
	snap, err := s.store.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer closing(&err, snap.close)
	return snap.scanMany(ctx, partitions, r)
}

func TestCheckCatchesWrongAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		lie  func(store) store
		want string
	}{
		"value":    {func(s store) store { return wrongValue{s} }, `^get in partition .* in the cache and .* in the database$`},
		"absent":   {func(s store) store { return neverAbsent{s} }, `^get in partition .*: only the cache has row`},
		"scan":     {func(s store) store { return shortScan{s} }, `^scan in partition .*: only the database has row`},
		"snapshot": {func(s store) store { return movingSnapshot{s} }, `^snapshot (get|scan) in partition`},
	} {
		t.Run(name, func(t *testing.T) {
			o := shoal(t.Context(), c.lie, "--json")
			check := o.report(t, exitWrongAnswer).Check
			assert.Equal(t, failed, check.Verdict)
			require.Len(t, check.Examples, maxExamples)
			assert.Regexp(t, c.want, check.Examples[0])
			assert.Contains(t, o.stderr, "wrong answers from the cache")
		})
	}
}

type brokenScan struct{ store }

func (brokenScan) scan(context.Context, []byte, rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) { yield(rowcache.Row{}, errors.New("out of order")) }
}

func TestAFailedReadEndsTheRun(t *testing.T) {
	o := shoal(t.Context(), func(s store) store { return brokenScan{s} })
	assert.Equal(t, exitError, o.code)
	assert.Empty(t, o.stdout)
	assert.Regexp(t, "with the cache: .*out of order\n$", o.stderr)
}

func TestRowsInTheWrongOrderDiffer(t *testing.T) {
	a, b := rowcache.Row{Key: key.Append(nil, 1)}, rowcache.Row{Key: key.Append(nil, 2)}
	assert.Empty(t, firstDifference([]rowcache.Row{a, b}, []rowcache.Row{a, b}))
	assert.Equal(t, "the cache has row (2) where the database has row (1)",
		firstDifference([]rowcache.Row{b, a}, []rowcache.Row{a, b}))
}
