package workload

import (
	"slices"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

// All returns every workload, in the order in which those of a dataset must
// run: memory is measured before anything else has allocated.
func All() []Workload {
	return slices.Concat(
		memory(), service(), evictingPuts(), reads(), expiringReads(), writes(), ordered(),
		serviceVariants(), contention(), growth(), valueSizes(), snapshots(), misses())
}

var (
	pointCaches = []store.Name{
		store.ShoalKV, store.ShoalRows, store.Otter, store.Ristretto, store.Theine, store.Fastcache, store.Freecache,
	}
	orderedCaches  = []store.Name{store.ShoalRows, store.BTree, store.Pebble, store.Bolt}
	snapshotCaches = with(orderedCaches, store.ShoalKV)
)

func with(caches []store.Name, more ...store.Name) []store.Name { return slices.Concat(caches, more) }

func dataset(n int, use store.Use) Dataset {
	return Dataset{Shape: rows.Shape{Rows: n, PartitionRows: 1000, ValueSize: 100}, Use: use}
}

var (
	rows32K = dataset(32_000, store.Read)
	rows1M  = dataset(1_000_000, store.Read)
	rows2M  = dataset(2_000_000, store.Read)
	full1M  = dataset(1_500_000, store.Full)
)

// The workloads that others are compared with.
const (
	getZipf     = "op=get/rows=2M/keys=zipf"
	getUniform  = "op=get/rows=2M/keys=uniform"
	scanForward = "op=scan/rows=1M/dir=forward"
	snapshotGet = "op=snapshot-get/rows=1M"
)

func best(target float64) Goal { return Goal{Against: BestPeer, Target: target} }

func versus(cache store.Name, target float64) Goal {
	return Goal{Against: OneCache, Cache: cache, Target: target}
}

func itself(workload string, target float64) Goal {
	return Goal{Against: Itself, Workload: workload, Target: target}
}

// group puts workloads in g, and gives caches to those that name none.
func group(g Group, caches []store.Name, workloads ...Workload) []Workload {
	for i := range workloads {
		workloads[i].Group = g
		if workloads[i].Caches == nil {
			workloads[i].Caches = caches
		}
	}
	return workloads
}

func memory() []Workload {
	return group(Group{"memory", "Memory", false}, pointCaches,
		Workload{
			Name: "op=resident/rows=2M", Title: "Resident bytes per row beyond key and value",
			Data: rows2M, op: opResident, Goals: []Goal{{Against: Limit, Target: 56}, best(0)},
		},
		Workload{
			Name: "op=typed-resident/rows=1M", Title: "Resident bytes per entry of a typed map, with key and value",
			Data: typedHit1M.Data, op: opResident, Caches: []store.Name{store.ShoalTyped, store.Otter, store.Theine, store.Fastcache}, Goals: []Goal{best(0)},
		},
		Workload{
			Name: "op=gc/rows=2M", Title: "One garbage collection, 2M rows",
			Data: rows2M, op: opGC, Caches: with(pointCaches, store.Empty),
			Goals: []Goal{versus(store.Empty, 0.5), best(0)},
		})
}

func reads() []Workload {
	return group(Group{"reads", "Point reads", false}, with(pointCaches, store.Empty),
		Workload{
			Name: "op=get/rows=32K/keys=zipf", Title: "Get, 32K rows, Zipf",
			Data: rows32K, op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.2)},
		},
		Workload{
			Name: getZipf, Title: "Get, 2M rows, Zipf",
			Data: rows2M, op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.2)},
		},
		Workload{
			Name: getUniform, Title: "Get, 2M rows, uniform",
			Data: rows2M, op: opGet, keys: rows.Uniform, Goals: []Goal{best(1.2)},
		},
		Workload{
			Name: "op=get-many/rows=2M/keys=uniform", Title: "GetMany of 32, 2M rows, per key",
			Data: rows2M, op: opGetMany, keys: rows.Uniform, Goals: []Goal{best(3)},
		})
}

func evictingPuts() []Workload {
	return group(Group{"puts", "Raw Put that evicts", true}, pointCaches,
		Workload{
			Name: "op=put/rows=1M/keys=new", Title: "Raw Put that evicts",
			Data: full1M, op: opPut, Goals: []Goal{versus(store.Fastcache, 1), versus(store.Freecache, 1)},
		})
}

func writes() []Workload {
	keeper := Goal{Against: BestKeeper}
	return group(Group{"writes", "Writes", false}, pointCaches,
		Workload{
			Name: "op=mixed/rows=1M/keys=zipf", Title: "75% Get and 25% Put, 1M rows, Zipf",
			Data: dataset(1_000_000, store.Rewritten), op: opMixed, keys: rows.Zipf, Goals: []Goal{best(1.2)},
		},
		Workload{
			Name: "op=put-p999/rows=1M/keys=new", Title: "p99.9 of Put into a full cache",
			Data: full1M, op: opPutLatency, Goals: []Goal{best(1), keeper},
		})
}

func ordered() []Workload {
	scanGoals := []Goal{versus(store.BTree, 1), versus(store.Pebble, 5), best(0)}
	snapshotGoals := []Goal{versus(store.Bolt, 2), best(0)}
	return group(Group{"ordered", "Scans and snapshots", false}, orderedCaches,
		Workload{
			Name: scanForward, Title: "Scan of 100 rows out of 1M",
			Data: rows1M, op: opScan, keys: rows.Uniform, Goals: scanGoals,
		},
		Workload{
			Name: "op=scan/rows=1M/dir=reverse", Title: "Scan of 100 rows out of 1M, in reverse",
			Data: rows1M, op: opScanReverse, keys: rows.Uniform, Goals: scanGoals,
		},
		Workload{
			Name: "op=snapshot-get/rows=32K", Title: "Snapshot, Get and close, 32K rows",
			Data: rows32K, op: opSnapshotGet, keys: rows.Uniform, Caches: snapshotCaches, Goals: snapshotGoals,
		},
		Workload{
			Name: snapshotGet, Title: "Snapshot, Get and close, 1M rows",
			Data: rows1M, op: opSnapshotGet, keys: rows.Uniform, Caches: snapshotCaches, Goals: snapshotGoals,
		})
}
