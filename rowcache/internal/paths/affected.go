package paths

import (
	"slices"

	"github.com/shoal/shoal/rowcache/internal/observe"
)

// The database can say in which relations a trigger or a cascade has changed rows, but not which
// rows. So the paths over those relations are emptied as the write lands.

func (w *write) empty(n *observe.Notice, t *Table) {
	if !slices.Contains(w.emptied, t) {
		w.emptied = append(w.emptied, t)
		t.NotifyAll(n)
		t.Emptied.Store(true)
	}
}

func (w *write) emptyAffected(n *observe.Notice) {
	for _, name := range w.effects.Affected {
		for _, t := range w.targets(name) {
			w.empty(n, t.Table)
		}
	}
}

// unsettle keeps snapshots out of the paths that the write will empty, until settle is called.
func (w *write) unsettle() (settle func()) {
	var groups []*group
	for _, t := range w.emptied {
		groups = append(groups, t.group)
	}
	for _, name := range w.effects.Affected {
		groups = append(groups, w.groupsOf(name)...)
	}
	for _, g := range groups {
		g.unsettled.Add(1)
	}
	return func() {
		for _, g := range groups {
			g.unsettled.Add(-1)
		}
	}
}

// publishAffected names each relation on the backplanes of the write's tables, since another instance
// may cache one that this does not. It also does so on the backplanes of the relation's own paths.
func (w *write) publishAffected() {
	for _, name := range w.effects.Affected {
		senders := slices.Clone(w.written)
		for _, t := range w.targets(name) {
			senders = append(senders, t.Table)
		}
		for i, t := range senders {
			samePlane := func(earlier *Table) bool { return earlier.link.Backplane() == t.link.Backplane() }
			if !slices.ContainsFunc(senders[:i], samePlane) {
				t.link.PublishRelation(string(name))
			}
		}
	}
}
