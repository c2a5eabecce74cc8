package extension

import (
	"context"
	"errors"

	"github.com/shoal/shoal/internal/relation"
)

// A Write is what a cache asks of a [Database]. The database may store other values than it is given.
type Write struct {
	Mutations []relation.Mutation
	// Paths are the tables whose columns the changes must have, beyond those of the mutations.
	Paths []string
	// FindAffected asks for [Effects.Affected].
	FindAffected bool

	// Insert makes the only mutation, a put, add a new row. Each of the columns in Defaults that has
	// a default takes that.
	Insert   bool
	Defaults []string

	// If Conditional is set, the only mutation is of one key. The write fails with [ErrConflict] unless
	// that has the value Expected, or has no row if that is nil. A put then leaves alone the columns
	// in which it agrees with Expected.
	Conditional bool
	Expected    []byte
}

// ErrConflict means that a conditional write has found another row than it expected.
var ErrConflict = errors.New("the row has changed")

// Effects are what a write has done.
type Effects struct {
	// Changes are in order. The transaction has the lock of each of their rows.
	Changes []relation.Change
	// Affected are the relations in which any other row may have changed too, as by a cascade.
	Affected []relation.Name
	// Missed are the rows that a delete has named by their identity, and has not found. Each is an
	// uncertain delete.
	Missed []relation.Change
	// MissedIn are the tables in which a range delete may have missed rows whose identities it does not name.
	MissedIn []string
	// Inserted is the row of an insert as it is stored, even outside the table's filter.
	Inserted relation.Mutation
}

// A Transaction has nothing left to do but commit. Meanwhile it holds up no snapshot of its source.
type Transaction interface {
	// Commit may have taken effect though it returns an error.
	Commit(ctx context.Context) error
	// Close rolls back unless the transaction has committed. It must be called, and only once.
	Close()
}
