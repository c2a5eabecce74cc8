// Package memsource is a source in memory, for tests and the soak. It is as plain
// as can be, because it is what the cache is compared with. It is no API, and may
// change in any release.
package memsource

import (
	"maps"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A Row is a key and its value.
type Row struct{ Key, Value string }

// A Place names a partition.
type Place struct{ Table, Partition string }

// Data is the rows of each partition, in order. Its slices are never changed in
// place, so a shallow copy of it is a snapshot.
type Data map[Place][]Row

func search(rows []Row, key []byte) (int, bool) {
	return slices.BinarySearchFunc(rows, string(key), func(r Row, key string) int { return strings.Compare(r.Key, key) })
}

func bounds(rows []Row, start, end []byte) (from, to int) {
	from, _ = search(rows, start)
	to = len(rows)
	if len(end) > 0 {
		to, _ = search(rows, end)
	}
	return from, max(from, to)
}

// Get returns the value of a row.
func (d Data) Get(p Place, key []byte) (value string, found bool) {
	if i, found := search(d[p], key); found {
		return d[p][i].Value, true
	}
	return "", false
}

// Scan returns the rows of a range, or nil if there are none.
func (d Data) Scan(p Place, r rowcache.Range) []Row {
	from, to := bounds(d[p], r.Start, r.End)
	if r.Limit > 0 && r.Reverse {
		from = max(from, to-r.Limit)
	} else if r.Limit > 0 {
		to = min(to, from+r.Limit)
	}
	rows := append([]Row(nil), d[p][from:to]...)
	if r.Reverse {
		slices.Reverse(rows)
	}
	return rows
}

// Apply makes the mutations, in order.
func (d Data) Apply(mutations ...rowcache.Mutation) {
	copied := map[Place]bool{}
	for _, m := range mutations {
		p := Place{m.Table, string(m.Partition)}
		if !copied[p] {
			d[p] = slices.Clone(d[p])
			copied[p] = true
		}
		end := m.End
		if m.Op != rowcache.OpDeleteRange {
			end = append(slices.Clone(m.Key), 0)
		}
		from, to := bounds(d[p], m.Key, end)
		if m.Op == rowcache.OpPut {
			d[p] = slices.Replace(d[p], from, to, Row{string(m.Key), string(m.Value)})
		} else {
			d[p] = slices.Delete(d[p], from, to)
		}
	}
}

// Clone returns a snapshot.
func (d Data) Clone() Data { return maps.Clone(d) }
