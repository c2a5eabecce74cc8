// Package table is what all parts of a cache know of a table: its identity, and the
// events that it counts. It has no lock.
package table

import (
	"fmt"
	"sync/atomic"

	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
)

// ErrDropped is what calls on a dropped table return.
var ErrDropped = fmt.Errorf("%w: the table was dropped", call.ErrClosed)

// Info is a table's identity and counters. Only its flags, the schema, the counts and the state of moves ever change.
type Info struct {
	ID      mvcc.Table
	Dropped atomic.Bool
	Emptied atomic.Bool // it has had all its rows invalidated, so no saved row may come back
	events  percpu.Counters
	Name    string
	// StableName is its name in saved files and on a backplane. It must not be shown.
	StableName string
	// Mirrored is set if the table has a source.
	Mirrored bool
	Layout   Layout
	Lifetime
	// Relation names the rows that it is an access path to, if its source is a database.
	Relation string
	Identify mvcc.Identify // nil unless its rows can change their keys
	// These two are kept only if it has an Identify.
	Departures Departures
	Busy       BusyShards

	schema atomic.Pointer[Schema]
}

// An Event is something that a table counts for each shard.
type Event int

// The events. Each miss follows its hit.
const (
	Hit Event = iota
	Miss
	ScanHit
	ScanMiss
	ScannedRow // from the cache
	SourceRead
	SourceError
	SourceNanos
	LoadNotKept
	RowTooLarge
	Refresh
	StaleRead
	events
)

// Init makes the counters.
func (t *Info) Init(shards int) {
	t.events = percpu.New(shards * int(events))
	t.Busy.init(shards)
}

// Count counts an event.
func (t *Info) Count(shard int, e Event) { t.Add(shard, e, 1) }

// Add counts an event n times.
func (t *Info) Add(shard int, e Event, n uint64) { t.events.Add(shard*int(events)+int(e), n) }

// Sum returns the count of an event.
func (t *Info) Sum(shard int, e Event) int64 { return t.events.Sum(shard*int(events) + int(e)) }

// Partition returns the name of a partition of the table.
func (t *Info) Partition(key []byte) mvcc.Partition { return mvcc.Partition{Table: t.ID, Key: key} }

// ReadError says which table a read that has failed was of. It returns nil for nil.
func (t *Info) ReadError(err error) error {
	if err != nil {
		return fmt.Errorf("rowcache: read table %q: %w", t.Name, err)
	}
	return nil
}

// Usable returns why the table serves no more calls, if there is a reason.
func (t *Info) Usable(cache *call.Life) error {
	switch {
	case cache.Closed():
		return call.ErrClosed
	case t.Dropped.Load():
		return ErrDropped
	}
	return nil
}
