package snapshot

import (
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/mvcc"
)

// An overflow keeps, of the partitions whose keys did not fit in a [ChangeLog], only when they
// changed. Each time of a [Change] has its own journal, so that many writes do not pass for an
// invalidation. A time is left out if the one before it is as late, so most journals stay nil.
type overflow struct{ invalidated, visible, landed *journal.Journal }

func (o *overflow) record(partition Hash, c Change, partitions int) {
	var implied mvcc.Seq
	add := func(j **journal.Journal, at mvcc.Seq) {
		if at <= implied {
			return
		}
		if *j == nil {
			*j = journal.New(3 * partitions)
		}
		(*j).RecordAt(journal.Seq(at), partition)
		implied = at
	}
	add(&o.invalidated, c.Invalidated)
	add(&o.visible, c.Visible)
	add(&o.landed, c.Landed)
}

// change returns when a partition last changed. The beginning is unknown, and no time is later than that of
// the partition's whole table.
func (o *overflow) change(partition Hash, table Change) Change {
	last := func(j *journal.Journal) mvcc.Seq {
		if j == nil {
			return 0
		}
		return mvcc.Seq(j.Last(partition))
	}
	invalidated := min(last(o.invalidated), table.Invalidated)
	visible := max(min(last(o.visible), table.Visible), invalidated)
	landed := max(min(last(o.landed), table.Landed), visible)
	return Change{Landed: landed, Visible: visible, Invalidated: invalidated}
}
