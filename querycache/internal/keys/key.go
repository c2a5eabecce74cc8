// Package keys hashes the values that some columns of a row have. A result holds such hashes, from the
// text of a query, and a change records them, from the log. Equal values get one hash either way. Some
// unequal ones do too, which only drops a result that was still good.
package keys

import (
	"fmt"
	"hash/maphash"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// A Part is one column of a key.
type Part struct {
	Column string
	Class  Class
	Lower  bool // the key has lower() of the column
}

// A Key is some columns of one table.
type Key struct {
	Table uint32
	Parts []Part
	Rows  Rows
	// ID is the same for equal keys.
	ID uint64
}

// Rows says which rows of a change are recorded under a key.
type Rows uint8

const (
	// NewRow is for columns that the log lacks in the old row. It tells only which key a row has come to.
	NewRow Rows = iota
	// BothRows also tells which key the row has left.
	BothRows
	// NoRow is for a key that drops no result. See [Limit.Link].
	NoRow
)

// The seed keeps those who write rows from choosing values with equal hashes.
var seed = maphash.MakeSeed()

// New returns a key, which keeps parts.
func New(table uint32, parts []Part, rows Rows) *Key {
	return &Key{Table: table, Parts: parts, Rows: rows, ID: maphash.String(seed, fmt.Sprintf("%d %#v %d", table, parts, rows))}
}

// OfText hashes values that were selected by [Class.TextSQL], one for each part. A nil value is NULL.
// It returns false if one is malformed.
func (k *Key) OfText(values [][]byte) (journal.Hash, bool) {
	var room [128]byte
	tuple := room[:0]
	for i, part := range k.Parts {
		if values[i] == nil {
			tuple = key.Append(tuple, key.Null{})
			continue
		}
		text := string(values[i])
		if fold := part.fold(); fold != nil {
			text = fold(text)
		}
		var err error
		if tuple, err = classes[part.Class].kind.Append(tuple, text); err != nil {
			return 0, false
		}
	}
	return k.hash(tuple), true
}

// OfRow hashes a row's values. It returns false if one is unknown.
func (k *Key) OfRow(r *relation.Relation, row relation.Row) (journal.Hash, bool) {
	var room [128]byte
	tuple := room[:0]
	for _, part := range k.Parts {
		value := r.Value(row, part.Column)
		if value.Element == nil {
			return 0, false
		}
		fold := part.fold()
		if fold == nil || value.IsNull() {
			tuple = append(tuple, value.Element...)
			continue
		}
		text, _, err := key.Decode[string](value.Element)
		if err != nil {
			return 0, false
		}
		tuple = key.Append(tuple, fold(text))
	}
	return k.hash(tuple), true
}

func (p Part) fold() func(string) string {
	if p.Lower {
		return foldCase
	}
	return classes[p.Class].fold
}

func (k *Key) hash(tuple []byte) journal.Hash { return journal.Hash(maphash.Bytes(seed, tuple) ^ k.ID) }
