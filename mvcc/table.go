package mvcc

import (
	"time"

	"github.com/shoal/shoal/mvcc/internal/record"
)

// A Table is the number of a table, and in its low bits the [Kind].
type Table = record.Table

// A Kind is how a table's claims are to be read.
type Kind uint8

// The kinds of table.
const (
	Plain    Kind = 0            // what is unknown counts as absent
	Mirrored Kind = 1            // what is unknown is in a source
	Dated    Kind = 2 | Mirrored // and every claim has a deadline, those on gaps too

	kindBits = 2
)

// MaxTables is how many tables a store can distinguish.
const MaxTables = 1 << (16 - kindBits)

// NewTable returns the Table for the nth table.
func NewTable(n int, k Kind) Table { return Table(n<<kindBits | int(k)) }

func slot(t Table) int      { return int(t >> kindBits) }
func mirrored(t Table) bool { return Kind(t)&Mirrored != 0 }
func dated(t Table) bool    { return Kind(t)&Dated == Dated }

// A Partition names a partition.
type Partition struct {
	Table Table
	Key   []byte
}

// Counts describes what a store holds of one table. Rows count once for each
// version that holds them, and Insertions = Rows + Evictions + Removals.
// Expirations are among the removals.
type Counts struct {
	Rows, Partitions, Versions      int64
	Insertions, Evictions, Removals int64
	Bytes, Expirations              int64
}

// A Listener is told, as the owner, of each current row that is evicted or expires.
// It must not block or allocate, and the slices last only for the call.
type Listener interface {
	Departed(partition, key, value []byte, expired bool)
}

type tableState struct {
	Counts
	listener     Listener
	identify     Identify
	locators     int
	grace        time.Duration
	hasDeadlines bool // it has had a claim with a deadline
}

func (s *Store) table(t Table) *tableState {
	for slot(t) >= len(s.tables) {
		s.tables = append(s.tables, tableState{})
	}
	return &s.tables[slot(t)]
}

// Counts returns what the store holds of a table.
func (s *Store) Counts(t Table) Counts {
	if slot(t) >= len(s.tables) {
		return Counts{}
	}
	return s.tables[slot(t)].Counts
}

// Listen sets a table's listener.
func (s *Store) Listen(t Table, l Listener) { s.table(t).listener = l }

// ResetTable readies the number of a table that holds nothing for another table.
func (s *Store) ResetTable(t Table) { *s.table(t) = tableState{} }
