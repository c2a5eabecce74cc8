package extension

import (
	"context"
	"errors"
	"reflect"

	"github.com/shoal/shoal/internal/relation"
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
	// Projection returns nil if the table's definition has not been read. It does no I/O.
	Projection(table string) *relation.Projection
	// SourceType returns the struct whose methods are the database's own. A type that embeds it may have
	// its own Read, which ReadMany would bypass, or its own Write.
	SourceType() reflect.Type
	ManyReader
	// Begin runs the statements of a write, and returns with its transaction open. After an error,
	// nothing is written.
	Begin(ctx context.Context, w Write) (Transaction, Effects, error)
	// Locate returns an uncertain change that stands for whatever has happened to a range of one
	// table behind the cache's back. If the range is of one identity, the change has that, and what
	// some other paths need to place the row as it is now.
	Locate(ctx context.Context, changed relation.Mutation, paths []string) (relation.Change, error)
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

// DatabaseOf calls a source's [Hook].
func DatabaseOf(source Provider) Database { return source.database() }
