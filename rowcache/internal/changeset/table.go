package changeset

import (
	"slices"

	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// Observers is those of one table.
type Observers = observe.Observers[Change]

// A Table is what a change needs of a table.
type Table struct {
	*table.Info
	Observers *Observers
}

// A Change is what the observers of one table are told. They must not keep it once it has ended.
type Change struct {
	Whole     bool                // any row may change
	Moves     *inflight.Moves     // nil unless some rows are known only by their identities
	Mutations []mutation.Mutation // these follow the moves, and may be of other tables too
}

// Left returns the identities of the moves.
func (c Change) Left() (identities [][]byte) {
	if c.Moves != nil {
		for identity := range c.Moves.Identities {
			identities = append(identities, []byte(identity))
		}
	}
	return identities
}

// Notify tells the observers of those mutations that are of the table. Even with none,
// [observe.Observers.Barrier] then waits for the notice to end.
func (t Table) Notify(n *observe.Notice, all []mutation.Mutation) {
	t.notify(n, Change{Mutations: all})
}

// NotifyAll tells the observers that any row may change.
func (t Table) NotifyAll(n *observe.Notice) { t.notify(n, Change{Whole: true}) }

func (t Table) notify(n *observe.Notice, c Change) {
	t.Observers.Begin(n, func() (Change, bool) {
		concerns := func(m mutation.Mutation) bool { return m.Table == t.Info && !m.Empty() }
		return c, c.Whole || c.Moves != nil || slices.ContainsFunc(c.Mutations, concerns)
	})
}
