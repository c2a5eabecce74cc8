package main

import (
	"encoding/json"
	"io"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// A report is the result of a trial. Its JSON names are promised to users.
type report struct {
	Database      string `json:"database"`
	DatabaseBytes int64  `json:"database_bytes"`
	Table         string `json:"table"`
	Rows          int64  `json:"rows"`
	Partitions    int64  `json:"partitions"`
	WholeTable    bool   `json:"whole_table"`
	ReadOnly      bool   `json:"read_only"`
	Workers       int    `json:"workers"`
	Memory        int64  `json:"memory_bytes"`
	Policy        string `json:"policy"`

	Path       pathReport   `json:"path"`
	OtherPaths []pathReport `json:"other_paths,omitempty"` // unless the flags have chosen one

	Uncached runReport   `json:"uncached"`
	Cached   runReport   `json:"cached"`
	Cache    cacheReport `json:"cache"`
	Check    checkReport `json:"check"`

	shared bool // as in databaseInfo
}

type runReport struct {
	Seconds float64 `json:"seconds"`
	figures
	Kinds map[string]figures `json:"kinds"`
}

type figures struct {
	Operations int64         `json:"operations"`
	PerSecond  float64       `json:"ops_per_second"`
	P50        time.Duration `json:"p50_ns"`
	P99        time.Duration `json:"p99_ns"`
}

// A cacheReport counts the measured phase only.
type cacheReport struct {
	HitRatio         float64       `json:"hit_ratio"`
	GetHitRatio      float64       `json:"get_hit_ratio"`
	ScanHitRatio     float64       `json:"scan_hit_ratio"`
	SourceReads      int64         `json:"source_reads"`
	SourceReadsSaved int64         `json:"source_reads_saved"`
	Evictions        int64         `json:"evictions"`
	Bytes            int64         `json:"bytes"`
	Shards           []shardReport `json:"shards"`
}

type shardReport struct {
	Bytes      int64 `json:"bytes"`
	Memory     int64 `json:"memory_bytes"`
	Rows       int64 `json:"rows"`
	Partitions int64 `json:"partitions"`
}

type checkReport struct {
	Verdict         verdict  `json:"verdict"`
	Compared        int64    `json:"compared"`
	UnderLoad       int64    `json:"under_load"`
	Gets            int64    `json:"gets"`
	AbsentKeys      int64    `json:"absent_keys"`
	Scans           int64    `json:"scans"`
	SnapshotReads   int64    `json:"snapshot_reads"`
	Differences     int64    `json:"differences"`
	Examples        []string `json:"examples,omitempty"`
	DatabaseChanged bool     `json:"database_changed"`
}

type verdict string

const (
	passed       verdict = "passed"
	failed       verdict = "failed"
	inconclusive verdict = "inconclusive"
)

func newReport(cfg config, db databaseInfo, keys *keyspace) *report {
	return &report{
		Database: db.name, DatabaseBytes: db.bytes, Table: db.table, shared: db.shared,
		Rows:       keys.rows,
		Partitions: min(int64(len(keys.partitions)), keys.rows), // an empty table's is made up
		WholeTable: keys.whole, ReadOnly: keys.write == nil,
		Workers: workerCount(), Memory: cfg.memory, Policy: cfg.policy.String(),
	}
}

// newCacheReport takes the reads that the same operations make with no cache.
func newCacheReport(before, after rowcache.Stats, uncachedReads int64) cacheReport {
	getHits, scanHits := after.Hits-before.Hits, after.ScanHits-before.ScanHits
	gets, scans := getHits+after.Misses-before.Misses, scanHits+after.ScanMisses-before.ScanMisses
	reads := after.SourceReads - before.SourceReads
	r := cacheReport{
		HitRatio: ratio(getHits+scanHits, gets+scans), GetHitRatio: ratio(getHits, gets), ScanHitRatio: ratio(scanHits, scans),
		SourceReads: reads, SourceReadsSaved: uncachedReads - reads,
		Evictions: after.Evictions - before.Evictions, Bytes: after.Bytes,
	}
	for _, s := range after.Shards {
		r.Shards = append(r.Shards, shardReport{Bytes: s.Bytes, Memory: s.Memory, Rows: s.Rows, Partitions: s.Partitions})
	}
	return r
}

func ratio(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

func (c *checkReport) conclude(databaseChanged bool) {
	c.DatabaseChanged = databaseChanged
	switch {
	case c.Differences == 0:
		c.Verdict = passed
	case databaseChanged:
		c.Verdict, c.Examples = inconclusive, nil
	default:
		c.Verdict = failed
	}
}

func writeJSON(w io.Writer, r result) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(r)
}
