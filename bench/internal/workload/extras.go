package workload

import (
	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

func contention() []Workload {
	const (
		hotKey       = "op=get/keys=one/goroutines="
		hotPartition = "op=scan/partitions=one/goroutines="
		mixed        = "op=mixed/rows=1M/keys=zipf"
	)
	return group(Group{Name: "contention", Title: "Contention"}, pointCaches,
		Workload{
			Name: hotKey + "1", Title: "Get of one key, 1 goroutine", Goals: []Goal{best(0)},
			Data: rows32K, op: opGet, keys: rows.Uniform, oneHot: true, goroutines: 1,
		},
		Workload{
			Name: hotKey + "2", Title: "Get of one key, 2 goroutines", Goals: []Goal{itself(hotKey+"1", 1.7), best(0)},
			Data: rows32K, op: opGet, keys: rows.Uniform, oneHot: true, goroutines: 2,
		},
		Workload{
			Name: hotPartition + "1", Title: "Scan of one partition, 1 goroutine", Goals: []Goal{versus(store.BTree, 0.7), best(0)},
			Data: rows32K, op: opScan, keys: rows.Uniform, oneHot: true, goroutines: 1, Caches: orderedCaches,
		},
		Workload{
			Name: hotPartition + "2", Title: "Scan of one partition, 2 goroutines", Goals: []Goal{itself(hotPartition+"1", 1.7), versus(store.BTree, 0.7), best(0)},
			Data: rows32K, op: opScan, keys: rows.Uniform, oneHot: true, goroutines: 2, Caches: orderedCaches,
		},
		Workload{
			Name: hotKey + "1000", Title: "Get of one key, 1,000 goroutines", Goals: []Goal{itself(hotKey+"2", 0), best(0)},
			Data: rows32K, op: opGet, keys: rows.Uniform, oneHot: true, goroutines: 1000,
		},
		Workload{
			Name: hotPartition + "1000", Title: "Scan of one partition, 1,000 goroutines", Goals: []Goal{itself(hotPartition+"2", 0), best(0)},
			Data: rows32K, op: opScan, keys: rows.Uniform, oneHot: true, goroutines: 1000, Caches: orderedCaches,
		},
		Workload{
			Name: mixed + "/goroutines=1000", Title: "75% Get and 25% Put, 1,000 goroutines", Goals: []Goal{itself(mixed, 0), best(0)},
			Data: dataset(1_000_000, store.Rewritten), op: opMixed, keys: rows.Zipf, goroutines: 1000,
		})
}

// growth has few peers, because loading is most of its time.
func growth() []Workload {
	rows20M, wide := dataset(20_000_000, store.Read), dataset(5_000_000, store.Read)
	wide.PartitionRows = wide.Rows
	wideCaches := []store.Name{store.ShoalRows, store.BTree}

	return group(Group{Name: "growth", Title: "More rows"}, []store.Name{store.ShoalKV, store.ShoalRows, store.Fastcache},
		Workload{
			Name: "op=resident/rows=20M", Title: "Resident bytes per row, 20M rows",
			Data: rows20M, op: opResident, Goals: []Goal{{Against: Limit, Target: 56}},
		},
		Workload{
			Name: "op=get/rows=20M/keys=zipf", Title: "Get, 20M rows, Zipf",
			Data: rows20M, op: opGet, keys: rows.Zipf, Goals: []Goal{itself(getZipf, 0), best(0)},
		},
		Workload{
			Name: "op=get/rows=20M/keys=uniform", Title: "Get, 20M rows, uniform",
			Data: rows20M, op: opGet, keys: rows.Uniform, Goals: []Goal{itself(getUniform, 0), best(0)},
		},
		Workload{
			Name: "op=scan/rows=20M/dir=forward", Title: "Scan of 100 rows out of 20M", Caches: []store.Name{store.ShoalRows},
			Data: rows20M, op: opScan, keys: rows.Uniform, Goals: []Goal{itself(scanForward, 0)},
		},
		Workload{
			Name: "op=snapshot-get/rows=20M", Title: "Snapshot, Get and close, 20M rows", Caches: []store.Name{store.ShoalKV, store.ShoalRows},
			Data: rows20M, op: opSnapshotGet, keys: rows.Uniform, Goals: []Goal{itself(snapshotGet, 0)},
		},
		Workload{
			Name: "op=get/partition=5M", Title: "Get, one partition of 5M rows", Caches: wideCaches,
			Data: wide, op: opGet, keys: rows.Uniform, Goals: []Goal{itself(getUniform, 0), best(0)},
		},
		Workload{
			Name: "op=scan/partition=5M", Title: "Scan of 100, one partition of 5M rows", Caches: wideCaches,
			Data: wide, op: opScan, keys: rows.Uniform, Goals: []Goal{itself(scanForward, 0), best(0)},
		},
		Workload{
			Name: "op=put/partition=5M", Title: "Overwrite, one partition of 5M rows", Caches: wideCaches,
			Data: wide, op: opPut, keys: rows.Uniform, Goals: []Goal{best(0)},
		})
}

// valueSizes sets Shoal beside one peer that copies values out and one that shares them.
func valueSizes() []Workload {
	var workloads []Workload
	for _, v := range []struct {
		name, title string
		size, rows  int
	}{
		{"8B", "8 bytes", 8, 256_000},
		{"1KB", "1 KB", 1 << 10, 128_000},
		{"16KB", "16 KB", 16 << 10, 8192},
		{"1MB", "1 MB", 1 << 20, 128},
	} {
		// Smaller partitions for larger values, so that there are many to spread over the shards.
		shape := rows.Shape{Rows: v.rows, PartitionRows: min(1000, v.rows/128), ValueSize: v.size}
		data := Dataset{Shape: shape, Use: store.Rewritten}
		goals := []Goal{versus(store.Fastcache, 0), best(0)}
		workloads = append(workloads,
			Workload{Name: "op=get/value=" + v.name, Title: "Get, values of " + v.title, Data: data, op: opGet, keys: rows.Uniform, Goals: goals},
			Workload{Name: "op=put/value=" + v.name, Title: "Overwrite, values of " + v.title, Data: data, op: opPut, keys: rows.Uniform, Goals: goals})
	}
	caches := []store.Name{store.ShoalKV, store.ShoalRows, store.Otter, store.Fastcache}
	return group(Group{Name: "values", Title: "Value sizes"}, caches, workloads...)
}

func snapshots() []Workload {
	const quiet = "op=snapshot-scan/rows=1M/writer=none"
	return group(Group{Name: "snapshots", Title: "Snapshot scans beside a writer"}, orderedCaches,
		Workload{
			Name: quiet, Title: "Snapshot scan of 100, no writer",
			Data: rows1M, op: opSnapshotScan, keys: rows.Uniform, goroutines: 1, Goals: []Goal{best(0)},
		},
		Workload{
			Name: "op=snapshot-scan/rows=1M/writer=steady", Title: "Snapshot scan of 100, beside 100K puts/s",
			Data: rows1M, op: opSnapshotScanBesideWriter, keys: rows.Uniform, goroutines: 1, Goals: []Goal{itself(quiet, 0), best(0)},
		})
}

func misses() []Workload {
	data := dataset(750_000, store.Mirror)
	goals := []Goal{{Against: Above, Cache: store.Source}}
	return group(Group{Name: "misses", Title: "The cost of a miss"}, []store.Name{store.ShoalRows, store.Source},
		Workload{
			Name: "op=get/keys=missing", Title: "Get that misses, in a full cache",
			Data: data, op: opGet, Caches: []store.Name{store.ShoalKV, store.ShoalRows, store.Source}, Goals: goals,
		},
		Workload{
			Name: "op=scan/keys=missing", Title: "Scan of 100 that misses, in a full cache",
			Data: data, op: opScan, Goals: append(goals, Goal{Against: Overhead, Cache: store.Source, Workload: scanForward, Target: 15}),
		})
}
