package sqlsource

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// A table is a definition under a layout: one access path. It never changes.
type table struct {
	*definition
	name                  string // as a cache knows it
	partition, key, value []column
	address               []column // partition and key
	columns               []column // all three
	filter                filter
	rules                 rules
	projection            *relation.Projection // of all those, once it is served

	sharesNull bool       // several rows may have an address that has a NULL
	identifier identifier // nil unless a cache needs one to find a row
	walkOrder  []int      // the partition's columns, as the index has them
	predicate  string     // of that index, if it is partial
}

// A column's values are nil for NULL, and otherwise as key.DecodeAny returns them.
type column struct {
	name         string
	quoted       string
	typ          columnType
	typeName     string // as it is declared
	nullable     bool
	hasDefault   bool
	serial       bool // the database numbers it
	generated    bool // the database computes it
	immutable    bool // it can be inserted, but not updated
	extra        bool // it is in the value only to identify the row
	collated     bool // in SQLite, it declares a collation other than BINARY
	integersOnly bool // in SQLite, it is the rowid, or an integer of a STRICT table
	nocase       bool // that is NOCASE
	spelled      bool // it holds times as text, of which a key finds only some spellings
	desc         bool // it is read in descending order
	inverted     bool // it is encoded descending, which a partition column never is

	family  family // if a struct relies on its type
	folding folding
	fold    func(string) string // nil with foldNone

	// The SQL by which it is selected, tested for equality, and ordered.
	read, equal, sort string

	// In a row key, these say how SQL compares its values otherwise than their bytes.
	otherOrder string
	otherEqual bool

	// These follow the index, since a query must in order to use it.
	collate, sortCollate string
	nullsHigh            bool // a partition's NULL is walked last
	indexedNullsHigh     bool // a row key's NULL is read first, but indexed last
}

// A folding is the reason why several texts are one element of an address.
type folding uint8

const (
	foldNone   folding = iota
	foldType           // citext or char(n)
	foldNocase         // SQLite's collation
	foldLower          // lower(column)
	foldTime           // the spellings of a time in SQLite
)

func newColumn(name, quoted string, typ columnType) column {
	return column{name: name, quoted: quoted, typ: typ, read: quoted, equal: quoted, sort: quoted}
}

// isFolded reports whether v is in the one spelling that an address has.
func (c column) isFolded(v any) bool {
	s, ok := v.(string)
	// NOCASE compares nothing after a NUL.
	return !ok || c.fold == nil || c.fold(s) == s && (c.folding != foldNocase || !strings.Contains(s, "\x00"))
}

func appendValue(dst []byte, v any, inverted bool) []byte {
	switch v := v.(type) {
	case int64:
		return appendElement(dst, v, inverted)
	case float64:
		return appendElement(dst, v, inverted)
	case string:
		return appendElement(dst, v, inverted)
	case []byte:
		return appendElement(dst, v, inverted)
	case uint64:
		return appendElement(dst, v, inverted)
	case bool:
		return appendElement(dst, v, inverted)
	case time.Time:
		return appendElement(dst, v, inverted)
	case [16]byte:
		return appendElement(dst, v, inverted)
	}
	return appendElement(dst, key.Null{}, inverted)
}

func appendElement[T key.Element](dst []byte, v T, inverted bool) []byte {
	if inverted {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}

// appendTuple encodes values as the driver returned them.
func appendTuple(dst []byte, columns []column, values []any, inKey bool) (_ []byte, err error) {
	for i, v := range values {
		if dst, err = columns[i].typ.appendRead(dst, &columns[i], v, inKey); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

var (
	errAscending  = errors.New("it is ascending: encode it with key.Append")
	errDescending = errors.New("it is descending: encode it with key.AppendDesc")
)

// A decoder takes one column's value off the front of a tuple.
type decoder func(c column, tuple []byte) (v any, rest []byte, err error)

func decodeValue(c column, tuple []byte) (v any, rest []byte, err error) {
	v, inverted, rest, err := key.DecodeAny(tuple)
	if v == (key.Null{}) {
		v = nil
	}
	switch {
	case err != nil:
	case inverted && !c.inverted:
		err = errAscending
	case !inverted && c.inverted:
		err = errDescending
	default:
		err = c.typ.checkValue(v)
	}
	return v, rest, err
}

// decodeKey accepts only what a key read from the column could be.
func decodeKey(c column, tuple []byte) (v any, rest []byte, err error) {
	if v, rest, err = decodeValue(c, tuple); err != nil {
		return nil, nil, err
	}
	if !c.isFolded(v) {
		return nil, nil, errors.New("the text is not how a key spells it")
	}
	return v, rest, c.typ.checkKey(v)
}

// decodeTuple appends one value for each column to dst.
func decodeTuple(dst []any, columns []column, tuple []byte, decode decoder) ([]any, error) {
	for _, c := range columns {
		v, rest, err := decode(c, tuple)
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", c.name, err)
		}
		dst, tuple = append(dst, v), rest
	}
	if len(tuple) > 0 {
		return nil, fmt.Errorf("something is left over after its columns (%s)", listed(namesOf(columns)))
	}
	return dst, nil
}

// show returns values for an error message.
func show(values ...any) string {
	var tuple []byte
	for _, v := range values {
		tuple = appendValue(tuple, v, false)
	}
	return key.Format(tuple)
}
