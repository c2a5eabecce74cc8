// Package extension has what this module's own sources can do beyond the exported interfaces.
package extension

import (
	"context"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/sealed"
)

// A Key names a row.
type Key struct{ Partition, Key []byte }

// A RowReader is a source that reads one key with no iterator, whose closures are most of
// what a miss would allocate. No exported type may be one: a user's type that embeds it and
// has its own Read would be bypassed.
type RowReader interface {
	// ReadRow appends the row, if there is one.
	ReadRow(ctx context.Context, partition, key []byte, rows *rowbuf.Rows) error
}

// A ManyReader reads many rows in one call.
type ManyReader interface {
	// ReadMany calls found, in any order, with the number and the value of each key that has
	// a row. It may reuse the value's bytes afterwards.
	ReadMany(ctx context.Context, table string, keys []Key, found func(i int, value []byte)) error
}

// KeyErrors is the error of a ReadMany that has failed only for some keys, by their numbers.
type KeyErrors map[int]error

func (e KeyErrors) Error() string { return e.Unwrap().Error() }

// Unwrap returns the error of the first such key.
func (e KeyErrors) Unwrap() error { return e[slices.Min(slices.Collect(maps.Keys(e)))] }

// A BulkReader is a source that may be a [ManyReader].
type BulkReader interface {
	ManyReader
	// ReadsInBulk reports whether ReadMany can be used.
	ReadsInBulk() bool
}

// A CacheAside is a source that the user changes first, and then tells the cache of it by a
// write. So writes change only the cache.
type CacheAside interface {
	// NeedsCallersKeys reports whether a load needs more than the bytes of a key.
	NeedsCallersKeys(sealed.Token) bool
}
