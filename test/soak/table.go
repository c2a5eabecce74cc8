package main

import (
	"time"

	"github.com/shoal/shoal/rowcache"
)

// A tableKind says how to open a table, and what may be asked of it.
type tableKind struct {
	name string
	// options may ignore the source, which the table has to itself.
	options func(*source) rowcache.TableOptions
	// outsideWrites allows changes behind the cache's back, and invalidations.
	outsideWrites bool
	// lastingSnapshots forbids ErrSnapshotTooOld, unless a fault caused it.
	lastingSnapshots bool
}

// tableKinds is the tables of a soak. To add one, add an entry. The checks expect
// that a write which returned nil shows at once; they never look at the source.
var tableKinds = []tableKind{
	{name: "plain", options: noSource, outsideWrites: true, lastingSnapshots: true},
	{name: "mirrored", options: mirror, outsideWrites: true},
	{name: "pinned", options: mirrorWithSnapshots, lastingSnapshots: true},
	{name: "pinned and invalidated", options: mirrorWithSnapshots, outsideWrites: true},
	{name: "write-behind", options: mirrorWithWriteBehind, lastingSnapshots: true},
	{name: "expiring", options: expiring, outsideWrites: true, lastingSnapshots: true},
	{name: "refreshed", options: refreshed, lastingSnapshots: true},
	{name: "aging", options: aging, outsideWrites: true},
}

func aging(s *source) rowcache.TableOptions {
	return rowcache.TableOptions{
		Source: s, NotFoundTTL: time.Second, TTLJitter: 0.2, IdleTTL: time.Second / 2, RefreshAfter: time.Second / 4, StaleIfError: time.Second,
		TTLOf: func(_, _, value []byte) time.Duration { return time.Duration(len(value)%16-1) * time.Second / 8 },
	}
}

func expiring(*source) rowcache.TableOptions { return rowcache.TableOptions{TTL: time.Second} }

func refreshed(s *source) rowcache.TableOptions {
	return rowcache.TableOptions{Source: snapshotter{s}, TTL: time.Second, RefreshAfter: time.Second / 4}
}

func mirrorWithWriteBehind(s *source) rowcache.TableOptions {
	return rowcache.TableOptions{Source: snapshotter{s}, WriteBehind: true}
}

func noSource(*source) rowcache.TableOptions { return rowcache.TableOptions{} }
func mirror(s *source) rowcache.TableOptions { return rowcache.TableOptions{Source: s} }

func mirrorWithSnapshots(s *source) rowcache.TableOptions {
	return rowcache.TableOptions{Source: snapshotter{s}}
}

// A table is one of the cache's, and the record that its answers are held against.
type table struct {
	*rowcache.Table
	tableKind
	rows   rowCodec
	source *source // nil for a plain table
	ledger *ledger
}

func (s *soak) openTable(number int, kind tableKind) (*table, error) {
	// At first a row takes 2.5 KB on average, so all the data is several budgets.
	const budgetPerRow = 384
	pairs := max(int(s.memory/budgetPerRow/(2*rowsPerPartition))/len(s.tables), 4)
	t := &table{tableKind: kind, rows: rowCodec{table: number}}
	source := newSource(t.rows, 2*pairs, s.seed, &s.tally)
	options := kind.options(source)
	if options.Source != nil {
		t.source = source
	}
	t.ledger = newLedger(2*pairs, t.source == nil)
	var err error
	t.Table, err = s.cache.OpenTable(kind.name, options)
	return t, err
}
