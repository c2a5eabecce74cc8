package store

import (
	"slices"
	"strings"
)

// A Name names a store.
type Name string

// Shoal: its typed API, and its raw one in two layouts.
const (
	ShoalTyped Name = "shoal-typed"
	ShoalKV    Name = "shoal-kv"   // the whole key is the partition, and the row key is empty
	ShoalRows  Name = "shoal-rows" // half the key is the partition, and half the row key
)

// The peers.
const (
	Otter     Name = "otter"
	Ristretto Name = "ristretto"
	Theine    Name = "theine"
	Fastcache Name = "fastcache"
	Freecache Name = "freecache"
	BTree     Name = "btree"
	Pebble    Name = "pebble"
	Bolt      Name = "bbolt"
	Pgx       Name = "pgx"
)

// The baselines, which compete with nobody.
const (
	Empty  Name = "empty"  // holds nothing: the cost of the harness and of the process
	Source Name = "source" // the source that Shoal mirrors, read directly
)

// Names lists every store, in the order of a report's columns.
var Names = []Name{
	ShoalTyped, ShoalTyped.Baseline(), ShoalKV, ShoalKV.Baseline(), ShoalRows, ShoalRows.Baseline(),
	Otter, Ristretto, Theine, Fastcache, Freecache, BTree, Pebble, Bolt, Pgx, Empty, Source,
}

const baselinePrefix = "baseline-"

// Baseline returns the name of one of [Shoals] at another revision.
func (n Name) Baseline() Name { return baselinePrefix + Name(strings.TrimPrefix(string(n), "shoal-")) }

// Shoals lists the ways in which Shoal is measured.
var Shoals = []Name{ShoalTyped, ShoalKV, ShoalRows}

// openers has the stores of [Raw] data.
var openers = map[Name]func(Config) (Store, error){
	ShoalKV:   func(c Config) (Store, error) { return openShoal(c, keyValue) },
	ShoalRows: func(c Config) (Store, error) { return openShoal(c, partitioned) },
	Otter:     openOtter,
	Ristretto: openRistretto,
	Theine:    openTheine,
	Fastcache: openFastcache,
	Freecache: openFreecache,
	BTree:     openBTree,
	Pebble:    openPebble,
	Bolt:      openBolt,
	Empty:     openEmpty,
	Source:    openSource,
}

// IsShoal reports whether n is one of [Shoals].
func (n Name) IsShoal() bool { return slices.Contains(Shoals, n) }

// IsPeer reports whether Shoal competes with n.
func (n Name) IsPeer() bool {
	return !n.IsShoal() && !strings.HasPrefix(string(n), baselinePrefix) && n != Empty && n != Source
}
