package tracker

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/querycache/internal/keys"
)

// A Version counts the changes to what the tracker knows of tables.
type Version uint64

// A Table is a relation for as long as its definition and privileges stay the same, and the feed either
// follows it or does not. Another Table then takes its place.
type Table struct {
	Relation *pglog.Relation // nil unless the feed follows it
	Cause    error           // why it does not
	Since    Version

	retired atomic.Bool
	keys    []*keys.Key // by which its changes are recorded; guarded by the tracker's mutex
	// The times of its last change, and of the last that was not recorded by key.
	changed, changedWholly atomic.Uint64
}

// Retired reports whether another Table has taken this one's place.
func (t *Table) Retired() bool { return t.retired.Load() }

var errNew = errors.New("the feed is checking it")

// IsNew reports whether the feed has yet to look at the table.
func (t *Table) IsNew() bool { return t.Since == 0 && !t.Retired() }

// Version returns the present one.
func (t *Tracker) Version() Version { return Version(t.replaced.Load()) }

// Follow returns some tables, and has the feed follow those that it does not know yet.
func (t *Tracker) Follow(oids []pglog.OID) (tables []*Table) {
	var added []pglog.OID
	t.mu.Lock()
	for _, oid := range oids {
		if t.tables[oid] == nil {
			t.tables[oid] = &Table{Cause: errNew}
			added = append(added, oid)
		}
		tables = append(tables, t.tables[oid])
	}
	t.mu.Unlock()
	if len(added) > 0 {
		t.log.Follow(added...)
	}
	return tables
}

// maxKeys bounds the hashes that one changed row costs.
const maxKeys = 64

// Watch has a table's changes recorded by some keys, and returns where a [Change] has each. It reports
// false if the table would have too many.
//
// A transaction that was recorded earlier lacks the keys. But it is visible already, so every query from here on has it.
func (t *Tracker) Watch(table *Table, wanted []*keys.Key) (positions []int, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	watched := slices.Clip(table.keys)
	for _, key := range wanted {
		at := slices.IndexFunc(watched, func(k *keys.Key) bool { return k.ID == key.ID })
		if at < 0 {
			at = len(watched)
			watched = append(watched, key)
		}
		positions = append(positions, at)
	}
	if len(watched) > maxKeys {
		return nil, false
	}
	table.keys = watched
	return positions, true
}

// replace is called with the lock.
func (c *consumer) replace(oid pglog.OID, next *Table) {
	if old := c.tables[oid]; old != nil {
		old.retired.Store(true)
	}
	next.Since = Version(c.replaced.Add(1))
	c.tables[oid] = next
}

func (c *consumer) TrustRelation(r *pglog.Relation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replace(r.OID, &Table{Relation: r})
}

func (c *consumer) SuspendRelation(r *pglog.Relation, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replace(r.OID, &Table{Cause: cause})
	if errors.Is(cause, pglog.ErrMissing) {
		delete(c.tables, r.OID)
	}
}

func (c *consumer) AccessChanged(_ context.Context, oids []pglog.OID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, oid := range oids {
		if old := c.tables[oid]; old != nil && old.Relation != nil {
			c.replace(oid, &Table{Relation: old.Relation})
		}
	}
}
