package memo_test

import (
	"fmt"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A model predicts which nodes of a graph are computed. It follows the rules of the
// manual in the slowest way: sets of keys for ranges, a walk of the whole graph for
// each call, and a search for what to sweep after each event.
type model struct {
	*graph
	data       func() memsource.Data
	records    map[int]*modelRecord
	running    []*modelRecord
	capacities [graphQueries]int
	observed   map[string]bool
	runs       []int64
	clock      int
}

type cell struct{ table, partition, key string }

type modelRecord struct {
	node, value, version, used int
	cells                      map[cell]bool
	calls, versions            []int
	inputs                     string
	held, changed, volatile    bool
	pinned                     bool
}

func (m *model) next() int {
	m.clock++
	return m.clock
}

func (m *model) get(node int, needValue bool) modelRecord {
	fresh := &modelRecord{node: node, cells: map[cell]bool{}, held: true}
	m.running = append(m.running, fresh)
	r := m.records[node]
	valid := r != nil && !r.changed && (r.held || !needValue)
	for i := 0; valid && i < len(r.calls); i++ {
		valid = m.get(r.calls[i], false).version == r.versions[i]
	}
	if !valid {
		r = m.compute(fresh)
	}
	if !valid || needValue && m.capacities[node%graphQueries] > 0 {
		r.used = m.next()
	}
	m.running = m.running[:len(m.running)-1]
	m.makeRoom(node % graphQueries)
	return *r
}

func (m *model) compute(r *modelRecord) *modelRecord {
	m.runs[r.node]++
	data := m.data()
	r.value, _ = m.evaluate(r.node, func(s step) (text string, _ error) {
		switch s.kind {
		case callNode:
			r.calls = append(r.calls, s.node)
			called := m.get(s.node, true)
			r.versions = append(r.versions, called.version)
			return fmt.Sprint(called.value), nil
		case readOutside:
			r.volatile, r.pinned = true, true
		default:
			m.observed[s.table] = true
			for _, partition := range s.in {
				rows := s.rowsOf(data, partition)
				r.inputs += fmt.Sprint(rows)
				eachKey(func(key string) {
					if s.looksAt(key, rows) {
						r.cells[cell{s.table, partition, key}] = true
					}
				})
			}
		}
		return m.plain(data, s), nil
	})
	r.inputs += fmt.Sprint(r.versions)
	r.version = m.next()
	if old := m.records[r.node]; old != nil {
		if old.held && old.value == r.value || !old.held && old.inputs == r.inputs && !old.volatile && !r.volatile {
			r.version = old.version
		}
	}
	m.records[r.node] = r
	return r
}

// eachKey visits the keys that are written, and one in each stretch between them.
func eachKey(visit func(string)) {
	visit("")
	for k := range byte(graphKeys) {
		visit(string('a' + rune(k)))
		visit(string('a'+rune(k)) + "+")
	}
}

func within(key string, start, end []byte) bool {
	return key >= string(start) && (len(end) == 0 || key < string(end))
}

func (s step) looksAt(key string, rows []memsource.Row) bool {
	switch n := len(rows); {
	case s.kind == getRow || s.kind == getMany:
		return key == string(s.key)
	case !within(key, s.rows.Start, s.rows.End):
		return false
	case n == 0 || n != s.rows.Limit && n != s.breakAt:
		return true
	case s.rows.Reverse:
		return key >= rows[n-1].Key
	default:
		return key <= rows[n-1].Key
	}
}

func (m *model) change(mutations ...rowcache.Mutation) {
	observed := false
	for _, mutation := range mutations {
		observed = observed || m.observed[mutation.Table]
		for _, r := range m.records {
			for c := range r.cells {
				touched := within(c.key, mutation.Key, mutation.End)
				if mutation.Op == rowcache.OpPut || mutation.Op == rowcache.OpDelete {
					touched = c.key == string(mutation.Key)
				}
				touched = touched && c.partition == string(mutation.Partition) || mutation.Op == rowcache.OpInvalidateAll
				r.changed = r.changed || touched && c.table == mutation.Table
			}
		}
	}
	if observed {
		m.advance()
	}
}

func (m *model) advance() {
	for _, r := range m.records {
		r.changed, r.pinned = r.changed || r.volatile, false
	}
	m.makeRoom(0) // the query of the volatile nodes
}

func (m *model) sweep() {
	needed := map[int]bool{}
	for node := len(m.nodes) - 1; node >= 0; node-- {
		for _, r := range m.running {
			needed[node] = needed[node] || r.node == node || slices.Contains(r.calls, node)
		}
		if r := m.records[node]; r != nil && (needed[node] || r.held && !r.changed) {
			for _, called := range r.calls {
				needed[called] = true
			}
		} else {
			delete(m.records, node)
		}
	}
}

func (m *model) count(query int) (values, records int64, oldest *modelRecord) {
	for node, r := range m.records {
		if node%graphQueries != query {
			continue
		}
		records++
		if r.held {
			values++
		}
		if r.held && !r.pinned && (oldest == nil || r.used < oldest.used) {
			oldest = r
		}
	}
	return values, records, oldest
}

func (m *model) makeRoom(query int) {
	for {
		m.sweep()
		values, _, oldest := m.count(query)
		if capacity := int64(m.capacities[query]); capacity == 0 || values <= capacity || oldest == nil {
			return
		}
		oldest.held = false
	}
}
