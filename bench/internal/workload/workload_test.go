package workload

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/test/pgtest"
)

func TestEveryWorkloadRunsOnEachOfItsCaches(t *testing.T) {
	for _, job := range Plan(All()) {
		for _, cache := range job.Caches() {
			t.Run(string(cache)+"/"+job.Workloads[0].Name, func(t *testing.T) {
				s, err := Open(cache, job.Data.Scaled(0.0005))
				if errors.Is(err, pgtest.ErrNoBinaries) && os.Getenv("CI") != "true" {
					t.Skip(err)
				}
				require.NoError(t, err)
				defer func() { assert.NoError(t, s.Close()) }()

				for _, w := range job.On(cache) {
					extent := Extent{Ops: 64}
					if w.op == opGC {
						extent.Ops = 1
					}
					trial, err := s.Prepare(w, extent)
					require.NoError(t, err, w.Name)
					require.NoError(t, trial.Run(extent), w.Name)
					sample := trial.Take()

					if w.op != opResident {
						assert.GreaterOrEqual(t, sample.Ops, int64(extent.Ops), w.Name)
					}
					switch {
					case w.Data.Use == store.Mirror && cache.IsShoal():
						assert.Equal(t, 1.0, sample.Misses, w.Name)
					case w.Data.RowsPerEntry > 0 && w.op == opGet && (cache == store.Otter || cache == store.Theine):
						assert.Positive(t, sample.Misses, w.Name)
					case w.Data.RowsPerEntry == 0 || w.op == opPut: // the least budget in bytes holds most of so small a dataset
						assert.Zero(t, sample.Misses, w.Name)
					}
					assert.Equal(t, w.op == opSnapshotScanBesideWriter, sample.WriterPuts > 0, w.Name)
				}
			})
		}
	}
}

func TestGoalsReferToWhatIsMeasured(t *testing.T) {
	byName := map[string]Workload{}
	for _, w := range All() {
		require.NotContains(t, byName, w.Name)
		assert.Regexp(t, `^op=[\w-]+(/\w+=\w+)+$`, w.Name)
		assert.Equal(t, w.Data, w.Data.Scaled(1), w.Name)
		byName[w.Name] = w
	}
	for _, w := range All() {
		for _, g := range w.Goals {
			assert.Subset(t, w.Caches, g.Among, w.Name)
			if g.Against == Itself || g.Against == Overhead {
				assert.Equal(t, w.Unit(), byName[g.Workload].Unit(), w.Name)
				assert.Contains(t, byName, g.Workload, w.Name)
			}
			if g.Against == OneCache || g.Against == Above || g.Against == Overhead {
				assert.Contains(t, w.Caches, g.Cache, w.Name)
			}
		}
	}
}

// A faulty store gives the same tally and error for each batch.
type faulty struct {
	tally rows.Tally
	err   error
}

func (f faulty) Client() store.Client               { return f }
func (faulty) Close() error                         { return nil }
func (f faulty) Get([]rows.Key) (rows.Tally, error) { return f.tally, f.err }
func (f faulty) Put([]rows.Key) (rows.Tally, error) { return f.tally, f.err }

func TestFaultsReachTheSample(t *testing.T) {
	run := func(f faulty) (Sample, error) {
		s := &Fixture{store: f, data: rows32K.Scaled(0)}
		l := s.newLoop(Workload{op: opGet, keys: rows.Uniform, goroutines: 2})
		err := l.Run(Extent{Ops: 200})
		return l.Take(), err
	}

	sample, err := run(faulty{tally: rows.Tally{Misses: 25, Dropped: 50}})
	require.NoError(t, err)
	assert.Equal(t, 0.25, sample.Misses)
	assert.Equal(t, 0.5, sample.Dropped)

	_, err = run(faulty{tally: rows.Tally{Wrong: 1}})
	assert.EqualError(t, err, "2 wrong values in 200 operations")

	broken := errors.New("broken")
	_, err = run(faulty{err: broken})
	assert.ErrorIs(t, err, broken)
}

func TestASampleAddsUpTheTurnsSinceTheLast(t *testing.T) {
	s := &Fixture{store: faulty{}, data: rows32K.Scaled(0)}
	trial, err := s.Prepare(Workload{op: opGet, keys: rows.Uniform, goroutines: 2}, Extent{Ops: 10})
	require.NoError(t, err)
	for _, turns := range []int{3, 1} {
		for range turns {
			require.NoError(t, trial.Run(Extent{Ops: 200}))
		}
		assert.EqualValues(t, 200*turns, trial.Take().Ops)
	}
}

func TestHistogramQuantiles(t *testing.T) {
	var h histogram
	for d := range time.Duration(100_000) {
		h.add(d + 1)
	}
	assert.EqualValues(t, 50, h.quantile(0.0005))
	assert.InEpsilon(t, 50_000, int64(h.quantile(0.5)), 1.0/64)
	assert.InEpsilon(t, 99_900, int64(h.quantile(0.999)), 1.0/64)

	h.add(time.Hour)
	assert.InEpsilon(t, int64(time.Hour), int64(h.quantile(1)), 1.0/64)
}
