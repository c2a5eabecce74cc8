package sourcetest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A place names a partition. Strings keep the source from changing what is expected of it.
type place struct{ table, partition string }

type row struct{ key, value string }

// A span is a [rowcache.Range].
type span struct {
	start, end string
	reverse    bool
	limit      int
}

func (r span) contains(key string) bool { return key >= r.start && (r.end == "" || key < r.end) }

// A mutation is a [rowcache.Mutation].
type mutation struct {
	op rowcache.Op
	place
	row
	end string
}

func put(p place, r row) mutation { return mutation{op: rowcache.OpPut, place: p, row: r} }

func remove(p place, key string) mutation {
	return mutation{op: rowcache.OpDelete, place: p, row: row{key: key}}
}

func removeRange(p place, r span) mutation {
	return mutation{op: rowcache.OpDeleteRange, place: p, row: row{key: r.start}, end: r.end}
}

func putOf(r Row) mutation {
	return put(place{r.Table, string(r.Partition)}, row{string(r.Key), string(r.Value)})
}

// A model is the rows of each partition, in order. It is never changed.
type model map[place][]row

func newModel(rows []Row) (model, error) {
	if len(rows) < 2 {
		return nil, fmt.Errorf("Options.Rows needs at least 2 rows, and has %d", len(rows))
	}
	m := model{}
	for _, r := range rows {
		w := putOf(r)
		i, found := search(m[w.place], w.key)
		if found {
			return nil, fmt.Errorf("Options.Rows has key %s twice in %v", quote(w.key), w.place)
		}
		m[w.place] = slices.Insert(m[w.place], i, w.row)
	}
	return m, nil
}

func search(rows []row, key string) (int, bool) {
	return slices.BinarySearchFunc(rows, key, func(r row, key string) int { return cmp.Compare(r.key, key) })
}

func (m model) read(p place, r span) (rows []row) {
	for _, held := range m[p] {
		if r.contains(held.key) {
			rows = append(rows, held)
		}
	}
	if r.reverse {
		slices.Reverse(rows)
	}
	if r.limit > 0 {
		rows = rows[:min(r.limit, len(rows))]
	}
	return rows
}

func (m model) with(mutations ...mutation) model {
	next := maps.Clone(m)
	for _, w := range mutations {
		gone := span{start: w.key, end: w.key + "\x00"}
		if w.op == rowcache.OpDeleteRange {
			gone.end = w.end
		}
		rows := slices.DeleteFunc(slices.Clone(next[w.place]), func(r row) bool { return gone.contains(r.key) })
		if w.op == rowcache.OpPut {
			i, _ := search(rows, w.key)
			rows = slices.Insert(rows, i, w.row)
		}
		next[w.place] = rows
	}
	return next
}

// stepsTo returns the deletes and puts that turn m into target.
func (m model) stepsTo(target model) (steps []mutation) {
	for _, p := range m.places() {
		for _, r := range m[p] {
			if _, stays := search(target[p], r.key); !stays {
				steps = append(steps, remove(p, r.key))
			}
		}
	}
	for _, p := range target.places() {
		for _, r := range target[p] {
			if i, found := search(m[p], r.key); !found || m[p][i] != r {
				steps = append(steps, put(p, r))
			}
		}
	}
	return steps
}

func (m model) places() []place { return slices.SortedFunc(maps.Keys(m), comparePlaces) }

func comparePlaces(a, b place) int {
	return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.partition, b.partition))
}
