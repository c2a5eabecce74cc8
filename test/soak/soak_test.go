package main

import (
	"context"
	"errors"
	"iter"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

func runSoak(t *testing.T, tables []tableKind, args ...string) (harness.Status, string) {
	args = append([]string{"-duration=1h", "-calls=3000", "-memory=16MiB", "-goroutines=8"}, args...)
	return harness.Capture(t.Context(), &config{tables: tables}, args...)
}

func TestTheCachePasses(t *testing.T) {
	for _, policy := range []string{"adaptive", "lru"} {
		status, output := runSoak(t, tableKinds, "-policy", policy)
		require.Zero(t, status, output)
		require.Contains(t, output, "answers: ok")
	}
}

// A liar changes what a source yields, and drops a row that it leaves no value.
type liar struct {
	*source
	lie func(*rowcache.Row) error
}

func (l liar) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		for row, err := range l.source.Read(ctx, table, partition, r) {
			if err == nil {
				err = l.lie(&row)
			}
			if (err != nil || row.Value != nil) && !yield(row, err) {
				return
			}
		}
	}
}

func lying(lie func(*rowcache.Row) error) func(*source) rowcache.Source {
	return func(s *source) rowcache.Source { return liar{s, lie} }
}

// An amnesiac confirms writes and keeps none.
type amnesiac struct{ *source }

func (amnesiac) Write(context.Context, []rowcache.Mutation) error { return nil }

// A drifter's snapshots move on with the source.
type drifter struct{ *source }

func (d drifter) Snapshot(context.Context) (rowcache.SourceSnapshot, error) { return d, nil }
func (drifter) Close() error                                                { return nil }

func TestTheVerdictCatchesWrongAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		source func(*source) rowcache.Source
		want   string
	}{
		"a flipped bit": {lying(func(r *rowcache.Row) error {
			r.Value[len(r.Value)-1] ^= 1
			return nil
		}), "gave"},
		"a missing row": {lying(func(r *rowcache.Row) error {
			r.Value = nil
			return nil
		}), "gave revision 0"},
		"a stray error": {lying(func(*rowcache.Row) error { return errors.New("stray") }), "stray"},
		"a lost write":  {func(s *source) rowcache.Source { return amnesiac{s} }, "not one of revisions"},
		"another time":  {func(s *source) rowcache.Source { return drifter{s} }, "(snapshot: true) gave revision"},
	} {
		t.Run(name, func(t *testing.T) {
			options := func(s *source) rowcache.TableOptions { return rowcache.TableOptions{Source: c.source(s)} }
			status, output := runSoak(t, []tableKind{{name: "t", options: options}}, "-calls=1000000", "-memory=1MiB")
			require.Equal(t, harness.Failed, status, output)
			require.Contains(t, output, "answers: FAIL")
			require.Contains(t, output, c.want)
		})
	}
}

func TestASnapshotIsHeldToWhatItSaw(t *testing.T) {
	plain := &table{ledger: newLedger(2, true)}
	first, second := newRevision(1, tiny), newRevision(2, tiny)
	pair := [2]*watch{plain.ledger.watch(0, 0, 1), plain.ledger.watch(1, 0, 1)}
	require.True(t, plain.ledger.claim([]edit{{0, 0, 1, second}, {1, 0, 1, second}}))
	plain.ledger.extend(pair[0])
	plain.ledger.extend(pair[1])
	s := snapshot{pairs: map[*table][2]*watch{plain: pair}}
	admits := func(partition int, r revision) bool {
		return s.expect(plain, sighting{0, r}, pair[partition]).admits(r)
	}

	require.True(t, admits(0, first))
	require.False(t, admits(0, second), "a row that changed")
	require.False(t, admits(1, second), "half a batch")
	require.True(t, admits(1, first))
}

func TestTheVerdictOnMemory(t *testing.T) {
	const mib = 1 << 20
	var g gauge
	g.record(usage{resident: 107 * mib, budget: 100 * mib})
	_, passed := g.verdict()
	require.True(t, passed)

	g.record(usage{resident: 15 * mib, budget: 10 * mib})
	g.record(usage{resident: 50 * mib, budget: 100 * mib})
	text, passed := g.verdict()
	require.False(t, passed)
	require.Contains(t, text, "15.0 MiB resident on a budget of 10.0 MiB")
}

func TestTheGaugeSeesACachesMemory(t *testing.T) {
	g := newGauge()
	g.sample(1)
	if g.unable != nil {
		t.Skip(g.unable)
	}
	const memory = 128 << 20
	c, err := rowcache.New(rowcache.Options{Memory: memory})
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	table, err := c.OpenTable("t", rowcache.TableOptions{})
	require.NoError(t, err)
	value := make([]byte, 64<<10)
	for i := range memory / len(value) {
		require.NoError(t, table.Put(t.Context(), partitionKey(i), nil, value))
	}
	g.sample(memory / 2)
	require.Positive(t, g.last.excess())
}

func TestBadFlagsAreRefused(t *testing.T) {
	for _, arg := range []string{"-policy=fifo", "-memory=lots", "-memory=1KiB", "-goroutines=0", "-duration=0s", "stray"} {
		status, output := runSoak(t, tableKinds, arg)
		require.Equal(t, harness.CouldNotRun, status, arg)
		require.NotEmpty(t, output, arg)
	}
}
