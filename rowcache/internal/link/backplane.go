package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/changeset"
)

// backplaneReads bounds the reads of a cache that go through while its backplane is overdue.
const backplaneReads = 64

// A member is a link, as its backplane sees it.
type member struct{ *Link }

// NewTable returns the part of a table that is about to open, and joins the backplane unless the
// cache has done so. [Table.Join] must follow.
func (s *Set) NewTable(plane extension.Backplane, layout string) (*Table, error) {
	l, err := s.join(plane)
	if err != nil {
		return nil, err
	}
	return &Table{link: l, state: newState(""), keys: keys{layout: layout}}, nil
}

func (s *Set) join(plane extension.Backplane) (*Link, error) {
	for _, l := range s.links.Load() {
		if l.plane == plane {
			return l, nil
		}
	}
	if s.hasName(plane.Name()) {
		return nil, fmt.Errorf("the cache has another feed or backplane with the name %q", plane.Name())
	}
	l := s.newLink(new(status), backplaneReads)
	l.plane = plane
	leave, err := plane.Join(member{l})
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(s.Life.Context, leave)
	l.leave = func() {
		stop()
		leave()
	}
	s.links.Add(l)
	return l, nil
}

// Backplane returns nil if the table has none.
func (t *Table) Backplane() extension.Backplane {
	if t == nil {
		return nil
	}
	return t.link.plane
}

// TrustUntil moves the deadline. The tables keep their rows, since they have had every message.
func (m member) TrustUntil(at time.Time) {
	timeline := m.set.Snapshots.Timeline
	until := m.deadlineAt(at)
	if m.overdue() { // which also counts a suspension that no reader has seen
		if until.Passed(timeline.Clock()) {
			return
		}
		m.state.Store(&status{since: timeline.Now()}) // an open snapshot may have rows that were forgotten since
	}
	m.deadline.Store(uint64(until))
}

// Apply makes each table that a message concerns forget its rows.
func (m member) Apply(all []extension.Invalidation) (warning error) {
	joins := m.joins.Load()
	changes := changeset.Set{Outside: true}
	for i := range all {
		for _, t := range m.concerned(&all[i]) {
			warning = errors.Join(warning, t.addStale(&changes, &all[i]))
		}
	}
	if !changes.Empty() {
		m.apply(&changes, joins)
		m.transactions.Add(1)
	}
	return warning
}

// Gap empties every table.
func (m member) Gap() {
	joins := m.joins.Load()
	changes := changeset.Set{Outside: true}
	for _, t := range m.tablesOf(&m.state) {
		changes.Add(t.Table, relation.Mutation{Op: relation.OpInvalidateAll})
	}
	m.apply(&changes, joins)
	m.gaps.Add(1)
}

// bareRelation is the same for all that may be one SQL table, whatever the spelling and the search
// path. Two tables may share it, and then only forget too much.
func bareRelation(name string) string {
	return strings.ToLower(strings.ReplaceAll(name[strings.LastIndexByte(name, '.')+1:], `"`, ""))
}

// heardNames returns those under which the table hears of changes. A dot in any other name than a SQL
// table's is no qualifier: "users.v2" has nothing to do with "orders.v2".
func (t *Table) heardNames() []string {
	if t.HasFeed() {
		return nil
	}
	names := []string{strings.ToLower(t.StableName)}
	if t.Relation != "" {
		names = append(names, bareRelation(t.Relation))
	}
	return slices.Compact(names)
}

// concerned returns the tables that may have an invalidation's rows, with their other access paths.
// A name is enough, so that a map, a SQL table and a program with no cache hear each other.
func (m member) concerned(v *extension.Invalidation) (tables []*Table) {
	add := func(t *Table) {
		if t.sender != v.Sender && !slices.Contains(tables, t) {
			tables = append(tables, t)
		}
	}
	find := func(name string) {
		for _, t := range m.hearers[name] {
			add(t)
			if t.Relation == "" {
				continue
			}
			for _, path := range m.hearers[bareRelation(t.Relation)] {
				if path.sender == t.sender && path.Relation == t.Relation {
					add(path)
				}
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	find(strings.ToLower(v.Relation))
	find(bareRelation(v.Relation))
	for _, stale := range v.Tables {
		find(strings.ToLower(stale.Name))
	}
	return tables
}
