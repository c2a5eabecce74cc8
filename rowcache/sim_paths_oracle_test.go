//go:build shoal_invariants

package rowcache_test

import (
	"fmt"
	"maps"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A postWrite is a transaction of the fakeDatabase. It has settled once the cache must show it.
type postWrite struct {
	began, settled moment
	outside        bool // the cache hears of it only by an invalidation
	byIdentity     bool // that invalidation has the ids of its rows, and not the keys that they have left
	cascades       bool // the database does not say which rows it has changed after the first
	op             rowcache.Op
	edits          []edit // nil until it commits
}

type toldChange struct {
	rowcache.Mutation
	at moment
}

type postOracle struct {
	commits []*postWrite
	states  []memsource.Data // before each commit, and after the last
	told    []toldChange
	seen    []seenKey
}

// A seenKey says that a read has returned a key as it was in some state, or a later one.
type seenKey struct {
	at       memsource.Place
	key      string
	state    int
	returned moment
}

func (o *postOracle) keysIn(at memsource.Place, got []memsource.Row) []string {
	keys := map[string]bool{}
	for _, d := range append(slices.Clip(o.states), memsource.Data{at: got}) {
		for _, row := range d[at] {
			keys[row.Key] = true
		}
	}
	return slices.Sorted(maps.Keys(keys))
}

// checkOrder verifies that no key is older than an earlier read has had it.
func (o *postOracle) checkOrder(at memsource.Place, got []memsource.Row, during interval) error {
	for _, key := range o.keysIn(at, got) {
		value, _ := memsource.Data{at: got}.Get(at, []byte(key))
		floor := 0
		for _, s := range o.seen {
			if s.at == at && s.key == key && s.returned < during.began {
				floor = max(floor, s.state)
			}
		}
		later := slices.IndexFunc(o.states[floor:], func(d memsource.Data) bool {
			had, _ := d.Get(at, []byte(key))
			return had == value
		})
		if later < 0 {
			return fmt.Errorf("key %q has gone back to %.12q", key, value)
		}
		o.seen = append(o.seen, seenKey{at, key, floor + later, during.returned})
	}
	return nil
}

// checkRead judges each key alone: its row must be from no earlier than its last settled change.
func (o *postOracle) checkRead(at memsource.Place, got []memsource.Row, began moment) error {
	for _, key := range o.keysIn(at, got) {
		value, _ := memsource.Data{at: got}.Get(at, []byte(key))
		for i := len(o.commits); ; i-- {
			want, _ := o.states[i].Get(at, []byte(key))
			if want == value {
				break
			}
			if i == 0 || o.commits[i-1].settled < began && o.commits[i-1].changes(at, key) && !o.commits[i-1].mayLeave(want, value) {
				return fmt.Errorf("key %q has %.12q, and no earlier than %.12q is allowed", key, value, want)
			}
		}
	}
	return nil
}

// mayLeave reports whether a settled write that has emptied a key may leave a row there. An invalidation
// by id cannot find another row, which an earlier write has moved away. That write is judged in its turn.
func (w *postWrite) mayLeave(want, value string) bool {
	return w.byIdentity && want == "" && !slices.ContainsFunc(w.edits, func(e edit) bool { return e.id == value[postID] })
}

func (w *postWrite) changes(at memsource.Place, key string) bool {
	return slices.ContainsFunc(w.edits, func(e edit) bool {
		return slices.ContainsFunc(e.exact(at.Table), func(m rowcache.Mutation) bool {
			return string(m.Partition) == at.Partition && string(m.Key) == key
		})
	})
}

// A snapshotRead is all the rows of a partition, as a snapshot had them.
type snapshotRead struct {
	at   memsource.Place
	rows []memsource.Row
}

// checkSnapshot looks for writes, among those under way at its opening, with which all the reads agree.
func (o *postOracle) checkSnapshot(opened interval, reads []snapshotRead) error {
	var open []*postWrite
	for _, w := range o.commits {
		if w.settled >= opened.began && w.began <= opened.returned {
			open = append(open, w)
		}
	}
	for chosen := range 1 << len(open) {
		all := posts{}
		for _, w := range o.commits {
			if i := slices.Index(open, w); w.settled < opened.began || i >= 0 && chosen>>i&1 == 1 {
				for _, e := range w.edits {
					all[e.id] = e.after
				}
			}
		}
		d := all.data()
		if !slices.ContainsFunc(reads, func(r snapshotRead) bool { return !slices.Equal(d[r.at], r.rows) }) {
			return nil
		}
	}
	return fmt.Errorf("the snapshot of %d-%d is of no point in time: %.12q", opened.began, opened.returned, reads)
}

// unheard reports whether the cache had yet to hear of some commit at any time in an interval.
func (o *postOracle) unheard(during interval) bool {
	return slices.ContainsFunc(o.commits, func(w *postWrite) bool {
		return w.outside && w.began <= during.returned && w.settled >= during.began
	})
}

// checkTold verifies that a path's observer has been told of each key that a write has changed.
func (o *postOracle) checkTold(w *postWrite, path string) error {
	for _, e := range w.edits {
		for _, m := range e.exact(path) {
			if !slices.ContainsFunc(o.told, func(c toldChange) bool {
				return c.at >= w.began && c.Table == path && (c.Op == rowcache.OpInvalidateAll ||
					string(c.Partition) == string(m.Partition) && inRange(touched(c.Mutation), string(m.Key)))
			}) {
				return fmt.Errorf("the observer of %s was not told of %.3q %q", path, m.Partition, m.Key)
			}
		}
	}
	return nil
}

func (all posts) data() memsource.Data {
	d := memsource.Data{}
	for _, id := range slices.Sorted(maps.Keys(all)) {
		for _, path := range pathNames {
			if m, ok := all[id].mutation(path, rowcache.OpPut); ok {
				d.Apply(m)
			}
		}
	}
	return d
}
