package extension

import (
	"context"
	"errors"
)

// ErrNotCacheable is in the error of a read or write whose rows depend on who asks for them. The
// cache then forgets all that it has of the relation.
var ErrNotCacheable = errors.New("its rows cannot be shared between callers")

// A Database is a source in which several of a cache's tables can be access paths: they have
// the rows of one relation, under different keys.
type Database interface {
	// Path describes a table as a cache opens it. It does no I/O. From then on, the source
	// does not bind that name to other columns.
	Path(table string) Path
	// Is reports whether source is the database itself, and no type that embeds it. Such a
	// type may have its own Read, which ReadMany would bypass.
	Is(source any) bool
	ManyReader
	// Stale returns what other paths of the relation must forget, after a range of one has changed
	// behind the cache's back. If the range is of one identity, that is the row's present address
	// in each, as OpInvalidate, and an OpLeave in each that has an Identify. Otherwise, or for a
	// path that cannot find the row's old address, it is OpInvalidateAll.
	Stale(ctx context.Context, changed Change, others []string) ([]Change, error)
}

// A Path is what a cache has to know of a table of a [Database].
type Path struct {
	// Relation is the same for all the paths over the same rows.
	Relation string
	// StableName, if set, stands for the table's name in saved files and on a backplane. It is the
	// same in every process, and may have the user's data, so it must not be shown.
	StableName string
	// Layout says which columns its keys have and which rows it holds, in the same words in every process.
	Layout string
	// Identify appends a row's identity: the ascending tuple of its primary key. It is nil if the
	// identity gives the row's address, or the rows lack it. It runs as a shard's owner, so it must
	// not block, keep its arguments, or panic whatever they are.
	Identify func(dst, partition, key, value []byte) []byte
}

// A Provider is a [Hook], or whatever embeds one. So a wrapper around a source is one too, and
// the source gains no exported method.
type Provider interface{ database() Database }

// A Hook returns a source's database.
type Hook func() Database

func (h Hook) database() Database { return h() }

// DatabaseOf returns nil if a source has none.
func DatabaseOf(source any) Database {
	if p, ok := source.(Provider); ok {
		return p.database()
	}
	return nil
}

// An Op is the kind of a [Change]. The first five have the values of package rowcache's.
type Op uint8

// The kinds of change. A feed's Apply takes the last two as well, for a path that has an Identify.
const (
	OpPut Op = iota + 1
	OpDelete
	OpDeleteRange
	OpInvalidate
	OpInvalidateAll

	// OpLeave says that the row whose identity is Value is no longer where it was, wherever that is.
	// If it is still in the table, an OpPut or OpInvalidate of its new address follows.
	OpLeave Op = 128
)

// A Change is a mutation of package rowcache, which this package cannot import.
type Change struct {
	Op        Op
	Table     string
	Partition []byte
	Key, End  []byte
	Value     []byte
}
