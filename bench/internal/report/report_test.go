package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

func example() *Report {
	group := workload.Group{Name: "puts", Title: "Puts", Headline: true}
	one := workload.Workload{Name: "one", Title: "One", Group: group, Goals: []workload.Goal{
		{Against: workload.BestPeer, Target: 1.2},
		{Against: workload.BestKeeper},
		{Against: workload.OneCache, Cache: store.Otter},
		{Against: workload.OneCache, Cache: store.Pebble, Target: 5},
		{Against: workload.Above, Cache: store.Empty},
		{Against: workload.Limit, Target: 56},
	}}
	two := workload.Workload{Name: "two", Title: "Two", Group: group, Goals: []workload.Goal{
		{Against: workload.Itself, Workload: "one", Target: 1.7},
	}}
	r := New(Setup{Scale: 1}, []workload.Workload{one, two})
	r.Add(one, store.ShoalKV, workload.Sample{Value: 50})
	r.Add(one, store.ShoalRows, workload.Sample{Value: 100})
	r.Add(one, store.Otter, workload.Sample{Value: 1500, Misses: 0.012, Allocs: 2})
	r.Add(one, store.Ristretto, workload.Sample{Value: 75, Dropped: 0.8})
	r.Add(one, store.Empty, workload.Sample{Value: 2})
	r.Add(two, store.ShoalKV, workload.Sample{Value: 25})
	return r
}

func TestRatiosAndTargets(t *testing.T) {
	r := example()
	assert.Equal(t, [][]string{
		{"One", "ristretto, the best peer (drops 80%)", "≥ 1.2x", "", "1.50x ✓", "0.75x ✗"},
		{"One", "otter, the best that drops no put", "", "", "30.00x", "15.00x"},
		{"One", "empty", "", "", "48 ns more", "98 ns more"},
		{"One", "a limit", "≤ 56 ns", "", "50 ns ✓", "100 ns ✗"},
	}, r.goalRows(r.workloads[0]))
	assert.Equal(t, [][]string{{"Two", "itself: One", "≥ 1.7x", "", "2.00x ✓", ""}}, r.goalRows(r.workloads[1]))
}

func TestGoalsForSomePeers(t *testing.T) {
	r := example()
	one := r.workloads[0]
	one.Goals = []workload.Goal{{Among: []store.Name{store.Otter, store.Theine}, Target: 20}}
	assert.Equal(t, [][]string{{"One", "otter, the best of [otter theine]", "≥ 20x", "", "30.00x ✓", "15.00x ✗"}}, r.goalRows(one))

	one.Goals = []workload.Goal{{Against: workload.Overhead, Cache: store.Empty, Workload: "two", Target: 2}}
	assert.Equal(t, [][]string{{"One", "itself: Two, once empty's time is taken off", "≤ 2 times", "", "1.9 times ✓", ""}}, r.goalRows(one))
}

func TestFiguresShowFaults(t *testing.T) {
	assert.Contains(t, example().Markdown(), `
| Work | shoal-kv | shoal-rows | otter | ristretto | empty |
|---|--:|--:|--:|--:|--:|
| One | 50 ns | 100 ns | 1.5 µs, 1.2% missed, 2 allocs | 75 ns, 80% dropped | 2 ns |
| Two | 25 ns |  |  |  |  |
`)
}

func TestChartLabelsItsBars(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, example().Write(dir))
	data, err := os.ReadFile(filepath.Join(dir, "puts.svg"))
	require.NoError(t, err)

	var svg struct {
		Texts []string `xml:"g>text"`
	}
	require.NoError(t, xml.Unmarshal(data, &svg))
	assert.Subset(t, svg.Texts, []string{"One", "Two", "ristretto", "75 ns, 80% dropped"})
}
