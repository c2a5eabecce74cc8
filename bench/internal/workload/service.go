package workload

import (
	"slices"
	"time"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

var serviceCaches = []store.Name{store.ShoalTyped, store.Otter, store.Theine, store.Fastcache, store.Empty}

// accounts returns a dataset with strings for keys and a TTL. A room of 0 is room for all.
func accounts(n, room int) Dataset {
	d := dataset(n, store.Read)
	d.Kind, d.Keys, d.TTL = store.Accounts, store.StringKeys, time.Hour
	if room > 0 {
		d.Use, d.RowsPerEntry = store.Full, n/room
	}
	return d
}

// loaders leaves out fastcache, which has no expiry and shares no loads.
func loaders(target float64) []Goal {
	return []Goal{{Against: BestPeer, Among: []store.Name{store.Otter, store.Theine}, Target: target}}
}

var (
	typedHit32K = Workload{
		Name: "op=typed-hit/rows=32K", Title: "Typed hit, 32K keys",
		Data: accounts(32_000, 0), op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.25)},
	}
	typedHit1M = Workload{
		Name: "op=typed-hit/rows=1M", Title: "Typed hit, 1M keys",
		Data: accounts(1_000_000, 0), op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.5)},
	}
	typedZipf = Workload{
		Name: "op=typed-load/keys=zipf", Title: "Zipf reads that load, in a small cache",
		Data: accounts(2_048_000, 128_000), op: opGet, keys: rows.Zipf, Goals: loaders(1.3),
	}
	typedLoad = Workload{
		Name: "op=typed-load/keys=uniform", Title: "Every read loads",
		Data: accounts(2_048_000, 32_000), op: opGet, keys: rows.Uniform, Goals: loaders(1.1),
	}
	typedPut = Workload{
		Name: "op=typed-put/keys=uniform", Title: "Put into a full map",
		Data: accounts(2_048_000, 64_000), op: opPut, keys: rows.Uniform, Goals: loaders(1.3),
	}
)

func service() []Workload {
	chat := dataset(100_000, store.Read)
	chat.Kind = store.Chat
	latest := Workload{
		Name: "op=typed-latest/rows=50", Title: "Latest 50 as structs", Caches: []store.Name{store.ShoalTyped, store.Pgx},
		Data: chat, op: opGet, keys: rows.Uniform, goroutines: 1, Goals: []Goal{versus(store.Pgx, 25)},
	}
	profiles := vary("value=profile", "a slice and a pointer", func(d *Dataset) { d.Profiles = true }, typedHit32K, typedHit1M)
	for i := range profiles {
		profiles[i].Goals = []Goal{best(0)}
	}
	return group(Group{"service", "The typed API", true}, serviceCaches, slices.Concat(
		[]Workload{typedHit32K, typedHit1M},
		keyed(store.Int64Keys, "int64 keys", typedHit32K, typedHit1M),
		keyed(store.UUIDKeys, "UUID keys", typedHit32K, typedHit1M),
		keyed(store.StructKeys, "struct keys", typedHit32K, typedHit1M),
		profiles,
		[]Workload{typedZipf, typedLoad, typedPut, latest},
	)...)
}

// serviceVariants changes one thing at a time, since all combinations would take half an hour.
func serviceVariants() []Workload {
	return group(Group{Name: "variants", Title: "The typed API, with other keys and options"}, serviceCaches, slices.Concat(
		keyed(store.Int64Keys, "int64 keys", typedLoad, typedPut),
		keyed(store.UUIDKeys, "UUID keys", typedLoad),
		keyed(store.StructKeys, "struct keys", typedLoad),
		keyed(store.AnyLengthKeys, "keys of 1 to 100 bytes", typedHit32K, typedLoad),
		vary("ttl=none", "no TTL", func(d *Dataset) { d.TTL = 0 }, typedHit32K, typedLoad, typedPut),
		vary("ctx=cancel", "a context that can be cancelled", func(d *Dataset) { d.Cancellable = true }, typedHit32K, typedZipf, typedLoad, typedPut),
	)...)
}

// vary returns the bases with one change to their dataset.
func vary(name, title string, change func(*Dataset), bases ...Workload) (workloads []Workload) {
	for _, w := range bases {
		w.Name, w.Title = w.Name+"/"+name, w.Title+": "+title
		change(&w.Data)
		workloads = append(workloads, w)
	}
	return workloads
}

func keyed(keys store.Keys, title string, bases ...Workload) []Workload {
	return vary("key="+string(keys), title, func(d *Dataset) { d.Keys = keys }, bases...)
}

func expiringReads() []Workload {
	expiring := func(n int) Dataset {
		d := dataset(n, store.Read)
		d.Kind, d.TTL = store.Expiring, time.Hour
		return d
	}
	caches := []store.Name{store.ShoalKV, store.Otter, store.Ristretto, store.Theine, store.Freecache}
	return group(Group{"expiring", "Raw reads with a TTL", false}, caches,
		Workload{
			Name: "op=get-ttl/rows=32K/key=anylength", Title: "Get with a TTL, keys of 1 to 100 bytes, 32K rows",
			Data: expiring(32_000), op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.2)},
		},
		Workload{
			Name: "op=get-ttl/rows=1M/key=anylength", Title: "Get with a TTL, keys of 1 to 100 bytes, 1M rows",
			Data: expiring(1_000_000), op: opGet, keys: rows.Zipf, Goals: []Goal{best(1.2)},
		})
}
