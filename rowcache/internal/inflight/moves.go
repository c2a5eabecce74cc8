package inflight

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// Past so many rows that have moved during it, a load stores nothing and takes no more readers.
const maxMovedRows = 16 << 10

// ErrAskAgain sends a reader back to the shard.
var ErrAskAgain = errors.New("rowcache: ask again")

// An Address is where a row is in its table.
type Address struct{ Partition, Key string }

// Moves is the rows of a table that one change takes from where they were, known only by their
// identities. Loads keep it, so it must not change once it is applied.
type Moves struct {
	Table      *table.Info
	Identities map[string]struct{}
	Written    map[Address]struct{} // the keys that the same change puts or invalidates
	Outside    bool                 // the rows have changed behind the cache's back
	// Unaddressed says that nobody knows where the rows were. Otherwise the change names those
	// addresses too, and the identities only find copies that are older still.
	Unaddressed bool
	Kept        map[Address]struct{} // where the cache's own write has put the rows since
}

// Removals returns the mutations that take the rows from where they were found.
func (m *Moves) Removals(found []Address) (all []mutation.Mutation) {
	for _, at := range found {
		removal := mutation.Mutation{Op: mutation.Delete, Table: m.Table, Partition: []byte(at.Partition), Key: []byte(at.Key)}
		if m.Outside {
			removal.Op = mutation.Invalidate
			removal.Operand = []byte(at.Key + "\x00")
		} else if _, written := m.Written[at]; written {
			continue
		}
		all = append(all, removal)
	}
	return all
}

// Locate returns where the cache holds the rows, and whether they were nowhere else. It changes nothing.
func (g *Group) Locate(m *Moves) (found []Address, all bool) {
	s := search{Moves: m}
	g.search(&s)
	return s.found, s.complete()
}

// Displace keeps the old rows out of the loads that are under way, and returns where the cache
// has them, for the caller to remove. A row that is not found has left a partition that nobody
// knows, so open snapshots can load no more of the table. The caller holds those off.
//
// It visits only the shards that hold one of the rows, or have a load or a write of the table under
// way. One that begins later finds the change in the source.
func (g *Group) Displace(m *Moves) (found []Address) {
	s := search{Moves: m}
	for number := range m.Table.Busy.All {
		t := &g.Trackers[number]
		t.Do(shard.Func(func(*shard.Owner) {
			for _, ops := range t.partitionsOf(m.Table.ID) {
				s.displaceIn(ops)
			}
		}))
	}
	g.search(&s)
	if m.Unaddressed && !s.complete() {
		m.Table.Departures.Note(g.snapshots.Now(), m.Outside)
	}
	return s.found
}

// markBusy lets [Group.Displace] find a partition's loads and pending writes.
func (t *Tracker) markBusy(ops *partition, of *table.Info) {
	if of.Identify != nil && ops.busy == nil {
		ops.busy = &of.Busy
		ops.busy.Enter(t.Number)
	}
}

type search struct {
	*Moves
	found []Address
	known map[string]struct{} // the identities of those
}

func (s *search) add(identity string, partition, key []byte) {
	if _, stays := s.Kept[Address{string(partition), string(key)}]; stays {
		return
	}
	if s.known == nil {
		s.known = map[string]struct{}{}
	}
	s.found = append(s.found, Address{string(partition), string(key)})
	s.known[identity] = struct{}{}
}

// complete reports whether the search has found every old address of the rows. After a change behind the
// cache's back it cannot tell, since the rows that it found may have been loaded since.
func (s *search) complete() bool {
	return len(s.Identities) == 0 || !s.Outside && len(s.known) == len(s.Identities)
}

// search asks the shards that the directory names.
func (g *Group) search(s *search) {
	type question struct {
		shard    int
		identity []byte
	}
	var questions []question
	var holders []int
	for identity := range s.Identities {
		identity := []byte(identity)
		complete := false
		holders, complete = g.Trackers[0].Store.AppendHolders(holders[:0], s.Table.ID, identity)
		for i := 0; !complete && i < len(g.Trackers); i++ {
			holders = append(holders, i)
		}
		slices.Sort(holders)
		for _, number := range slices.Compact(holders) {
			questions = append(questions, question{number, identity})
		}
	}
	slices.SortFunc(questions, func(a, b question) int { return cmp.Or(a.shard-b.shard, bytes.Compare(a.identity, b.identity)) })
	for len(questions) > 0 {
		t := &g.Trackers[questions[0].shard]
		open := t.Do(shard.Func(func(*shard.Owner) {
			for steps := invariants.Limit(stepsPerMessage); steps > 0 && len(questions) > 0 && questions[0].shard == t.Number; steps-- {
				identity := questions[0].identity
				t.Store.Locate(s.Table.ID, identity, func(partition, key []byte) { s.add(string(identity), partition, key) })
				questions = questions[1:]
			}
		}))
		if !open {
			return
		}
	}
}

// displaceIn finds the rows that are on their way into a partition.
func (s *search) displaceIn(ops *partition) {
	for _, l := range ops.loads {
		if s.Outside {
			l.closed.Store(true)
		}
		if len(l.overlaid) > 0 && l.state == reading && !l.closed.Load() {
			for identity := range s.Identities {
				if key, ok := l.overlaid[identity]; ok && s.puts(l.overlay.Newest(s.Table, ops.Key, key)) == identity {
					s.add(identity, ops.Key, key)
				}
			}
		}
		l.noteMoves(s.Moves)
	}
	if !s.Outside {
		return
	}
	ops.outdateUndo(keyspan.Set{{}})
	for _, w := range ops.pending {
		for i := range w.mutations {
			identity := s.puts(&w.mutations[i])
			if _, moves := s.Identities[identity]; moves {
				s.add(identity, ops.Key, w.mutations[i].Key)
			}
		}
	}
}

// puts returns the identity of the row that a mutation puts, if it does.
func (s *search) puts(m *mutation.Mutation) string {
	if m == nil || m.Op != mutation.Put {
		return ""
	}
	return string(s.Table.Identify(nil, m.Partition, m.Key, m.Operand))
}

// noteOverlaid lets a later move find a row in the load's overlay.
func (l *Load) noteOverlaid(m *mutation.Mutation) {
	if identify := l.Page.Table.Identify; identify != nil && m.Op == mutation.Put {
		if l.overlaid == nil {
			l.overlaid = map[string][]byte{}
		}
		l.overlaid[string(identify(nil, m.Partition, m.Key, m.Operand))] = bytes.Clone(m.Key)
	}
}

func (l *Load) noteMoves(m *Moves) {
	l.movedRows += len(m.Identities)
	if l.state != reading || l.movedRows > invariants.Limit(maxMovedRows) {
		l.skip(keyspan.Set{{}})
		l.closed.Store(true)
		return
	}
	l.moves = append(l.moves, m)
	if !l.closed.Load() {
		l.movesSeen = len(l.moves)
	}
}

// applyMoves takes the rows that have moved out of the page. Those that moved once the load took
// no more readers stay there, as its overlay may lack their new places, and are not stored.
func (l *Load) applyMoves() error {
	p := &l.Page
	seen, unseen := map[string]*Moves{}, map[string]*Moves{}
	for i, m := range l.moves {
		latest := seen
		if i >= l.movesSeen {
			latest = unseen
		}
		for identity := range m.Identities {
			latest[identity] = m
		}
	}
	var kept rowbuf.Rows
	var identity []byte
	for i := range p.Rows.Len() {
		key, value := p.Rows.At(i)
		identity = p.Table.Identify(identity[:0], p.Partition, key, value)
		if unseen[string(identity)] != nil {
			l.skip(keyspan.Set{keyspan.Point(key)})
		}
		if m := seen[string(identity)]; m != nil {
			// The change may have yet to land, and a row that has stayed must not be missed meanwhile.
			if _, written := m.Written[Address{string(p.Partition), string(key)}]; !written {
				continue
			}
		}
		kept.Append(key, value)
	}
	switch {
	case kept.Len() == p.Rows.Len():
	case l.closed.Load():
		// The row may be there by a later change, in place of one that neither page nor overlay has.
		return ErrAskAgain
	default:
		p.Rows = kept
		now := l.tracker.Store.NoteChange()
		l.tracker.changes.Record(p.Table.ID, l.ops.hash, keyspan.Set{p.Span.Clone()}, snapshot.Change{Landed: now, Visible: now})
	}
	return nil
}
