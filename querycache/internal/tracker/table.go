package tracker

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/shoal/shoal/internal/journal"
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
	keys    atomic.Pointer[[]*keys.Key] // by which results depend on it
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
const maxKeys = 32

// Watch has the changes of some tables recorded by some keys. It reports false if a table has too many.
//
// A transaction that is being recorded meanwhile may miss the keys. But it is visible already, so every
// query from here on has it.
func (t *Tracker) Watch(tables []*Table, wanted []*keys.Key) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, table := range tables {
		watched := slices.Clone(table.watched())
		for _, key := range wanted {
			if key.Table == table.Relation.OID && !slices.ContainsFunc(watched, func(k *keys.Key) bool { return k.ID == key.ID }) {
				watched = append(watched, key)
			}
		}
		if len(watched) > maxKeys {
			return false
		}
		table.keys.Store(&watched)
	}
	return true
}

func (t *Table) watched() []*keys.Key {
	if watched := t.keys.Load(); watched != nil {
		return *watched
	}
	return nil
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

// Now returns the time from which to date a result. Call it before the query is sent.
func (t *Tracker) Now() journal.Seq { return t.journal.Now() }

// ChangedSince reports whether any row has changed after a time, and whether one has that was not recorded by key.
func (t *Table) ChangedSince(since journal.Seq) (changed, wholly bool) {
	return journal.Seq(t.changed.Load()) > since, journal.Seq(t.changedWholly.Load()) > since
}

// KeyChangedSince reports whether a row has entered or left a key, or changed under it, after a time.
func (t *Tracker) KeyChangedSince(h journal.Hash, since journal.Seq) bool {
	return t.journal.Changed(h, since)
}

// maxHashes is the most that one transaction records for one table. A bulk write would otherwise push
// the other tables' history out of the journal.
const maxHashes = journalSize / 32

// Apply marks the tables before it advances the journal's time. So whoever has read the new time finds the marks.
func (c *consumer) Apply(tx pglog.Transaction) error {
	seq := uint64(c.journal.Now() + 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, oid := range tx.Whole {
		c.tables[oid].mark(seq, true)
	}
	byTable := map[*Table][]journal.Hash{}
	for _, change := range tx.Changes {
		table := c.tables[change.Of.OID]
		if table.changedWholly.Load() == seq {
			continue
		}
		hashes, known := table.appendHashes(byTable[table], change)
		wholly := !known || len(hashes) > maxHashes
		if wholly {
			hashes = nil
		}
		byTable[table] = hashes
		table.mark(seq, wholly)
	}
	var all []journal.Hash
	for _, hashes := range byTable {
		all = append(all, hashes...)
	}
	c.journal.Record(all...)
	c.transactions.Add(1)
	return nil
}

func (t *Table) mark(seq uint64, wholly bool) {
	if wholly {
		t.changedWholly.Store(seq)
	}
	t.changed.Store(seq)
}

// appendHashes reports false if the log lacks a value that some key needs.
func (t *Table) appendHashes(dst []journal.Hash, change pglog.Change) (_ []journal.Hash, known bool) {
	for _, key := range t.watched() {
		if change.New != nil {
			h, ok := key.OfRow(change.Relation, change.New)
			if !ok {
				return dst, false
			}
			dst = append(dst, h)
		}
		if change.Old != nil && key.InOldRow {
			h, ok := key.OfRow(change.Relation, change.Old)
			if !ok {
				return dst, false
			}
			dst = append(dst, h)
		}
	}
	return dst, true
}
