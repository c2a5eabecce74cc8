package extension

import (
	"context"
	"errors"
)

// A Transaction is what a cache adds to a Write of a [Database]. With it, the database may store
// other values than it was given, and tells the cache what it has stored.
//
// It travels in the context, so that it passes through a wrapper that has its own Write.
type Transaction struct {
	// Paths are the open tables of each relation that is written, the written ones among them.
	Paths []string

	// Insert makes the only mutation, a put, add a new row. Each of the columns in Zero that has
	// a default takes that. Row is then set to the row as it is stored, even outside the filter.
	Insert bool
	Zero   []string
	Row    Change

	// If Conditional is set, the only mutation is of one key. Write returns [ErrConflict] unless
	// that has the value Expected, or has no row if that is nil.
	Conditional bool
	Expected    []byte

	// Prepare is called once nothing is left but to commit, and nothing can make the commit wait
	// for another transaction. It gets what the write does to all of Paths, in order, and may keep
	// that. Its error ends the write. If the transaction is tried again, so is Prepare. If it is
	// nil, no changes are wanted.
	Prepare func([]Change) error

	// Shared says that other caches write too, so that a cache may have a row elsewhere than the
	// database finds it. Overtaken is then set before Prepare, to what Paths must forget for that
	// reason: OpLeave, OpInvalidate and OpInvalidateAll.
	Shared    bool
	Overtaken []Change

	taken bool
}

// Taken reports whether the database has had the transaction. A wrapper may keep it from there.
func (t *Transaction) Taken() bool { return t.taken }

// ErrConflict means that a conditional write has found another row than it expected.
var ErrConflict = errors.New("the row has changed")

type transactionKey struct{}

type carried[M any] struct {
	transaction *Transaction
	mutations   []M
}

// With returns the context for a Write of these very mutations.
func With[M any](ctx context.Context, mutations []M, t *Transaction) context.Context {
	return context.WithValue(ctx, transactionKey{}, carried[M]{t, mutations})
}

// TransactionOf returns nil unless ctx was made for this Write. A wrapper may use it for others too.
func TransactionOf[M any](ctx context.Context, mutations []M) *Transaction {
	c, ok := ctx.Value(transactionKey{}).(carried[M])
	if !ok || len(mutations) == 0 || len(c.mutations) != len(mutations) || &c.mutations[0] != &mutations[0] {
		return nil
	}
	c.transaction.taken = true
	return c.transaction
}

// Insert adds a row through a *rowcache.Table whose source is a [Database], and returns it as it
// is stored. Package rowcache sets it, which keeps it out of that package's API.
var Insert func(ctx context.Context, table any, row Change, zero []string) (Change, error)
