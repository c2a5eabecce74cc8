package metrics

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// document spells the names again, so that a change to a tag fails a test.
type document struct {
	Policy           string
	Totals, Purposes map[string]float64
	Shards           []struct{ Totals, Purposes map[string]float64 }
	Feeds            map[string]map[string]float64
	Tables           map[string]struct {
		Totals  map[string]float64
		Latency json.RawMessage `json:"source_latency"`
	}
}

func decode(t *testing.T, stats func() rowcache.Stats) (d document) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(newVar(stats).String()), &d))
	return d
}

func TestVarHasTheCacheItsTablesShardsAndFeeds(t *testing.T) {
	type values = map[string]float64
	d := decode(t, fullStats)
	assert.Equal(t, "sieve", d.Policy)
	assert.Subset(t, d.Totals, values{"budget_bytes": 1 << 20, "used_bytes": 104, "hits_total": 105, "oldest_snapshot_age_seconds": 27.5})
	assert.NotContains(t, d.Totals, "held_bytes")
	assert.Equal(t, values{"rows": 1041, "partitions": 2042, "versions": 3043, "trees": 4044, "index": 5045, "policy": 6046}, d.Purposes)

	assert.Subset(t, d.Tables["messages"].Totals, values{"held_bytes": 204, "loads_not_kept_total": 215, "source_read_seconds_total": 217})
	assert.JSONEq(t, `[{"up_to_seconds": 0.001, "reads": 5}, {"up_to_seconds": 1, "reads": 3}, {"reads": 1}]`, string(d.Tables["messages"].Latency))
	assert.Empty(t, d.Tables["sessions"].Latency)

	require.Len(t, d.Shards, 2)
	assert.Subset(t, d.Shards[1].Totals, values{"budget_bytes": 33, "mailbox_waits_total": 34, "used_bytes": 704, "misses_total": 706})
	assert.Subset(t, d.Shards[1].Purposes, values{"index": 5000})
	assert.Equal(t, values{"suspended": 1, "lag_seconds": 60, "transactions_total": 53, "suspensions_total": 54, "gaps_total": 55}, d.Feeds["west"])
}

func TestVarKeepsAwkwardNamesDistinct(t *testing.T) {
	d := decode(t, awkwardStats)
	assert.Len(t, d.Tables, len(awkwardNames))
	assert.Len(t, d.Feeds, len(awkwardNames))
	assert.Contains(t, d.Tables, `"public"."orders"`)
}
