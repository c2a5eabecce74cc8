package table

import (
	"github.com/shoal/shoal/internal/element"
)

// A Layout says how the rows of a typed map differ from tuples. The zero Layout is that of any other table.
type Layout struct {
	// BareKeys is set if each partition key is a string as it is. Saved files and backplanes have its
	// tuple, as they do for every release.
	BareKeys bool
	// TupleSchema is the schema that the values have as tuples, and FromTuple converts one of those.
	// They are set only if the values have other bytes.
	TupleSchema string
	FromTuple   func(value []byte) ([]byte, error)
}

// Equal reports whether two layouts have the same bytes for the same types.
func (l Layout) Equal(other Layout) bool {
	return l.BareKeys == other.BareKeys && l.TupleSchema == other.TupleSchema
}

// ExportKey appends a partition key as other processes know it.
func (l Layout) ExportKey(dst, partition []byte) []byte {
	if l.BareKeys {
		return element.AppendText(dst, element.TagString, partition)
	}
	return append(dst, partition...)
}

// ImportKey undoes [Layout.ExportKey]. Its result may be part of exported.
func (l Layout) ImportKey(exported []byte) (partition []byte, ok bool) {
	if !l.BareKeys {
		return exported, true
	}
	size, verbatim := element.Text(exported, element.TagString, element.Ascending)
	switch {
	case size == 0 || size != len(exported):
		return nil, false
	case verbatim:
		return exported[1 : size-1], true
	}
	return element.Unescape(nil, exported[1:size-1], element.Ascending), true
}
