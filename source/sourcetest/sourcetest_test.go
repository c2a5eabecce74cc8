package sourcetest_test

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sourcetest"
	"github.com/shoal/shoal/test/memsource"
)

func allFaults() []fault {
	faults := slices.Concat(readFaults, writeFaults, snapshotFaults)
	for _, f := range readFaults {
		faults = append(faults, inSnapshots(f))
	}
	return faults
}

// On synctest's clock a hang costs no time, and a sleep lets every other goroutine run.
func TestEachFaultIsPutDownToItsClause(t *testing.T) {
	for _, fault := range allFaults() {
		t.Run(fault.clause+" "+fault.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFake()
				fault.inject(f)
				_, err := sourcetest.Check(t.Context(), f, f.options())
				require.ErrorContains(t, err, "sourcetest: "+fault.clause+": ")
				t.Log(err)
			})
		})
	}
}

func TestEachClauseHasAFaultAndIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/sources.md")
	require.NoError(t, err)
	for _, name := range sourcetest.ClauseNames() {
		assert.True(t, slices.ContainsFunc(allFaults(), func(f fault) bool { return f.clause == name }), name)
		if !strings.HasPrefix(name, "Snapshot/Read/") {
			assert.True(t, strings.Contains(string(manual), "`"+name+"`"), name)
		}
	}
}

func TestASoundSourcePassesAndKeepsTheSample(t *testing.T) {
	for name, f := range map[string]*fake{"empty": newFake(), "seeded": newFake().seed(sample())} {
		t.Run(name, func(t *testing.T) {
			skipped, err := sourcetest.Check(t.Context(), f, f.options())
			require.NoError(t, err)
			assert.Empty(t, skipped)
			held := f.store.Data()
			maps.DeleteFunc(held, func(_ memsource.Place, rows []memsource.Row) bool { return len(rows) == 0 })
			assert.Equal(t, newFake().seed(sample()).store.Data(), held)
			assert.Zero(t, f.store.OpenSnapshots.Load())
		})
	}
}

func TestAReadOnlySourceIsNotWritten(t *testing.T) {
	f := newFake().seed(sample())
	f.write = func(context.Context, mutations) error { panic("written") }
	o := sourcetest.Options{Rows: sample(), ReadOnly: true}
	skipped, err := sourcetest.Check(t.Context(), f, o)
	require.NoError(t, err)
	assert.Contains(t, skipped, "Write/put: the source takes no writes")
	assert.Contains(t, skipped, "Snapshot/fixed: the source takes no writes, and Options.Change is not set")

	o.Change = f.store.Write
	skipped, err = sourcetest.Check(t.Context(), f, o)
	require.NoError(t, err)
	assert.NotContains(t, strings.Join(skipped, "\n"), "Snapshot/")

	snapshotting(lazy)(f)
	_, err = sourcetest.Check(t.Context(), f, o)
	require.ErrorContains(t, err, "sourcetest: Snapshot/fixed: ")
}

func TestTablesWithOtherRowsAreNotWritten(t *testing.T) {
	f := newFake().seed(sample())
	before := f.store.Data()
	_, err := sourcetest.Check(t.Context(), f, sourcetest.Options{Rows: sample()[1:]})
	require.ErrorContains(t, err, "sourcetest: Read/rows: ")
	assert.Equal(t, before, f.store.Data())
}

func TestUnfitRowsAreTried(t *testing.T) {
	long := sample()[0]
	long.Value = key.Append(nil, strings.Repeat("x", 100))
	f := newFake()
	rewriting(func(m *rowcache.Mutation) {
		if len(m.Value) > 50 {
			m.Value = key.Append(nil, "cut short")
		}
	})(f)
	_, err := sourcetest.Check(t.Context(), f, sourcetest.Options{Rows: sample()})
	require.NoError(t, err)
	_, err = sourcetest.Check(t.Context(), f, sourcetest.Options{Rows: sample(), Unfit: []sourcetest.Row{long}})
	require.ErrorContains(t, err, "sourcetest: Write/exact: ")
}

func TestASnapshotMayGiveUpAfterAWrite(t *testing.T) {
	f := newFake()
	var commits atomic.Int64
	f.store.OnCommit = func() { commits.Add(1) }
	snapshotting(func(*fake) rowcache.SourceSnapshot {
		at := commits.Load()
		frozen := f.frozen()
		return viewOf(readFunc(func(ctx context.Context, q request) rows {
			if commits.Load() != at {
				return failing(rowcache.ErrSnapshotTooOld)
			}
			return q.to(ctx, frozen)
		}))
	})(f)
	skipped, err := sourcetest.Check(t.Context(), f, f.options())
	require.NoError(t, err)
	const reason = ": the snapshot returned ErrSnapshotTooOld after a write, as it may"
	assert.Equal(t, []string{"Snapshot/stable" + reason, "Snapshot/fixed" + reason, "Snapshot/several" + reason}, skipped)
}

func TestTheSmallestSamplesWork(t *testing.T) {
	for name, rows := range map[string][]sourcetest.Row{
		"one partition": {{Key: []byte("a")}, {Key: []byte("b")}},
		"static rows":   {{Partition: []byte("a"), Value: []byte("1")}, {Partition: []byte("b")}},
	} {
		_, err := sourcetest.Check(t.Context(), newFake().store, sourcetest.Options{Rows: rows})
		assert.NoError(t, err, name)
	}
}

func TestAFaultNamesItsClauseAndItsCalls(t *testing.T) {
	f := newFake()
	f.write = func(ctx context.Context, ms mutations) error {
		return f.store.Write(ctx, slices.DeleteFunc(slices.Clone(ms), func(m rowcache.Mutation) bool { return m.Op == rowcache.OpDelete }))
	}
	_, err := sourcetest.Check(t.Context(), f, sourcetest.Options{Rows: []sourcetest.Row{{Table: "t", Key: []byte("a")}, {Table: "t", Key: []byte("b")}}})
	require.EqualError(t, err, `sourcetest: Write/delete: OpDelete removes its row and no other, and does nothing if there is none:
after Write of {delete "a" in table "t", partition ""}:
Read of table "t", partition "", range ["", ""): row 1 is "a" = "", and should be "b" = ""`)
}

func TestBadOptionsAreNamed(t *testing.T) {
	_, err := sourcetest.Check(t.Context(), nil, sourcetest.Options{Rows: sample()})
	require.EqualError(t, err, "sourcetest: the source is nil")
	_, err = sourcetest.Check(t.Context(), newFake(), sourcetest.Options{})
	require.EqualError(t, err, "sourcetest: Options.Rows needs at least 2 rows, and has 0")
	twice := sourcetest.Row{Table: "t", Key: []byte("k")}
	_, err = sourcetest.Check(t.Context(), newFake(), sourcetest.Options{Rows: []sourcetest.Row{twice, twice}})
	require.EqualError(t, err, `sourcetest: Options.Rows has key "k" twice in table "t", partition ""`)
}

func TestTheContextEndsTheCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake()
		f.snapshot = func(ctx context.Context) (rowcache.SourceSnapshot, error) {
			<-ctx.Done()
			return nil, errors.New("cancelled")
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := sourcetest.Check(ctx, f, f.options())
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorContains(t, err, "gave up at Snapshot/Read/rows")
	})
}
