package sourcetest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A place names a partition. Strings keep the source from changing what is expected of it.
type place struct{ table, partition string }

type row struct{ key, value string }

func (p place) String() string {
	return fmt.Sprintf("table %q, partition %s", p.table, quote(p.partition))
}

func (r row) String() string { return quote(r.key) + " = " + quote(r.value) }

func quote(s string) string {
	const most = 48
	if len(s) > most {
		return fmt.Sprintf("%+q…%+q (%d bytes)", s[:most/2], s[len(s)-most/2:], len(s))
	}
	return fmt.Sprintf("%+q", s)
}

// A read is one call of Read.
type read struct {
	place
	start, end string
	reverse    bool
	limit      int

	lend        lender
	stopAfter   int  // rows; 0 for never
	cancelAfter int  // rows; 0 for never, and negative for before the call
	dawdle      bool // lets other goroutines run before it looks at a row
}

func point(p place, key string) read { return read{place: p, start: key, end: key + "\x00"} }

func (r read) contains(held row) bool {
	return held.key >= r.start && (r.end == "" || held.key < r.end)
}

func (r read) String() string {
	s := fmt.Sprintf("Read of %v, range [%s, %s)", r.place, quote(r.start), quote(r.end))
	if r.reverse {
		s += " in reverse"
	}
	if r.limit > 0 {
		s += fmt.Sprintf(" with limit %d", r.limit)
	}
	return s
}

// compare ends the clause at the first difference.
func (r read) compare(got, want []row) {
	for i := range max(len(got), len(want)) {
		switch {
		case i == len(got):
			must(fmt.Errorf("%v: ended after %d of %d rows, without %v", r, i, len(want), want[i]))
		case i == len(want):
			must(fmt.Errorf("%v: should end after %d rows, and went on with %v", r, i, got[i]))
		case got[i] != want[i]:
			must(fmt.Errorf("%v: row %d is %v, and should be %v", r, i+1, got[i], want[i]))
		}
	}
}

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

func removeRange(p place, start, end string) mutation {
	return mutation{op: rowcache.OpDeleteRange, place: p, row: row{key: start}, end: end}
}

func putOf(r Row) mutation {
	return put(place{r.Table, string(r.Partition)}, row{string(r.Key), string(r.Value)})
}

func (w mutation) String() string {
	switch w.op {
	case rowcache.OpPut:
		return fmt.Sprintf("put %v in %v", w.row, w.place)
	case rowcache.OpDelete:
		return fmt.Sprintf("delete %s in %v", quote(w.key), w.place)
	}
	return fmt.Sprintf("delete [%s, %s) in %v", quote(w.key), quote(w.end), w.place)
}

// A write is one call of Write.
type write []mutation

func (w write) String() string {
	const most = 3
	var parts []string
	for _, m := range w[:min(most, len(w))] {
		parts = append(parts, m.String())
	}
	if len(w) > most {
		parts = append(parts, fmt.Sprintf("%d more", len(w)-most))
	}
	return "Write of {" + strings.Join(parts, "; ") + "}"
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

func (m model) read(r read) []row {
	rows := m[r.place]
	if r.end != "" {
		end, _ := search(rows, r.end)
		rows = rows[:end]
	}
	start, _ := search(rows, r.start)
	rows = rows[start:]
	if r.reverse {
		rows = slices.Clone(rows)
		slices.Reverse(rows)
	}
	return atMost(atMost(rows, r.limit), r.stopAfter)
}

// atMost returns the first n rows, or all if n is 0.
func atMost(rows []row, n int) []row { return rows[:min(cmp.Or(n, len(rows)), len(rows))] }

func (m model) with(mutations ...mutation) model {
	next := maps.Clone(m)
	for _, w := range mutations {
		gone := point(w.place, w.key)
		if w.op == rowcache.OpDeleteRange {
			gone.end = w.end
		}
		rows := slices.DeleteFunc(slices.Clone(next[w.place]), gone.contains)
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

func (m model) places() []place {
	return slices.SortedFunc(maps.Keys(m), func(a, b place) int {
		return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.partition, b.partition))
	})
}
