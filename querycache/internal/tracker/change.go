package tracker

import (
	"slices"
	"sort"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/querycache/internal/keys"
)

// A Change is one to a row, as the hashes of its table's keys. Old is nil for an insert, and New for a delete.
type Change struct {
	Table    *Table
	Old, New []journal.Hash // at the positions that [Tracker.Watch] gave

	seq journal.Seq
}

// Unknown stands in a [Change] for a key whose values the log lacks.
const Unknown journal.Hash = 0

// A history has every change after some time, oldest first, but for the tables that changed wholly. It never changes.
type history struct {
	after   journal.Seq
	changes []Change
}

// historySize is about as many changes as can be read in the time of a companion.
const historySize = 8192

// with returns a longer history, which takes over the room at the end of h's.
func (h *history) with(changes []Change) *history {
	next := &history{h.after, append(h.changes, changes...)}
	if len(next.changes) > historySize {
		cut := len(next.changes) - historySize/2
		next.after = next.changes[cut-1].seq
		next.changes = slices.Clone(next.changes[cut:])
	}
	return next
}

// Changes returns those after one time and up to another, in order. It reports false if it has forgotten some.
// It may lack those of a table that has changed wholly since.
func (t *Tracker) Changes(since, until journal.Seq) ([]Change, bool) {
	h := t.history.Load()
	firstAfter := func(seq journal.Seq) int {
		return sort.Search(len(h.changes), func(i int) bool { return h.changes[i].seq > seq })
	}
	return h.changes[firstAfter(since):firstAfter(until)], since >= h.after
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
// the other tables' changes out of the journal.
const maxHashes = journalSize / 32

// Apply marks the tables and extends the history before it advances the journal's time. So whoever has read
// the new time finds both.
func (c *consumer) Apply(tx pglog.Transaction) error {
	seq := c.journal.Now() + 1
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, oid := range tx.Whole {
		c.tables[oid].mark(seq, true)
	}
	var changes []Change
	counts := map[*Table]int{}
	for _, change := range tx.Changes {
		table := c.tables[change.Of.OID]
		if len(table.keys) == 0 || table.changedWhollyAt(seq) {
			table.mark(seq, false)
			continue
		}
		hashed := Change{Table: table, Old: table.hash(change.Relation, change.Old), New: table.hash(change.Relation, change.New), seq: seq}
		recorded := hashed.appendRecorded(make([]journal.Hash, 0, 2*maxKeys))
		counts[table] += len(recorded)
		table.mark(seq, slices.Contains(recorded, Unknown) || counts[table] > maxHashes)
		changes = append(changes, hashed)
	}
	changes = slices.DeleteFunc(changes, func(c Change) bool { return c.Table.changedWhollyAt(seq) })
	var hashes []journal.Hash
	for _, change := range changes {
		hashes = change.appendRecorded(hashes)
	}
	c.history.Store(c.history.Load().with(changes))
	c.journal.Record(hashes...)
	c.transactions.Add(1)
	return nil
}

func (t *Table) mark(seq journal.Seq, wholly bool) {
	if wholly {
		t.changedWholly.Store(uint64(seq))
	}
	t.changed.Store(uint64(seq))
}

func (t *Table) changedWhollyAt(seq journal.Seq) bool {
	return journal.Seq(t.changedWholly.Load()) == seq
}

func (t *Table) hash(r *relation.Relation, row relation.Row) []journal.Hash {
	if row == nil {
		return nil
	}
	hashes := make([]journal.Hash, len(t.keys))
	for i, key := range t.keys {
		if h, known := key.OfRow(r, row); known {
			hashes[i] = h
		}
	}
	return hashes
}

// appendRecorded appends the hashes whose results the change drops.
func (c *Change) appendRecorded(dst []journal.Hash) []journal.Hash {
	for i, key := range c.Table.keys {
		if c.New != nil && key.Rows != keys.NoRow {
			dst = append(dst, c.New[i])
		}
		if c.Old != nil && key.Rows == keys.BothRows {
			dst = append(dst, c.Old[i])
		}
	}
	return dst
}
