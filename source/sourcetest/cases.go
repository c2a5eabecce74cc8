package sourcetest

import (
	"cmp"
	"slices"
	"strings"
)

// These keep the number of calls independent of the size of the sample.
const (
	placesPerTable = 3
	rowsPerPlace   = 8
	rowsNearBound  = 16
)

// spread returns at most n items, evenly spaced, with the first and the last.
func spread[T any](items []T, n int) []T {
	if len(items) <= n {
		return items
	}
	chosen := make([]T, n)
	for i := range chosen {
		chosen[i] = items[i*(len(items)-1)/(n-1)]
	}
	return chosen
}

// notablePlaces returns the largest partitions of each table.
func (m model) notablePlaces() (notable []place) {
	places := m.places()
	slices.SortStableFunc(places, func(a, b place) int { return cmp.Compare(len(m[b]), len(m[a])) })
	taken := map[string]int{}
	for _, p := range places {
		taken[p.table]++
		if taken[p.table] <= placesPerTable {
			notable = append(notable, p)
		}
	}
	return notable
}

func (m model) notableRows(p place) []row { return spread(m[p], rowsPerPlace) }

// puts returns a put for each notable row, which changes nothing.
func (s *suite) puts() (puts []mutation) {
	for _, p := range s.places {
		for _, r := range s.sample.notableRows(p) {
			puts = append(puts, put(p, r))
		}
	}
	return puts
}

// overwrites returns a put of another value for each notable row that can have one.
func (s *suite) overwrites() (overwrites []mutation) {
	puts := s.puts()
	for i, w := range puts {
		for _, other := range slices.Concat(puts[i:], puts[:i]) {
			if other.table == w.table && other.value != w.value {
				overwrites = append(overwrites, put(w.place, row{w.key, other.value}))
				break
			}
		}
	}
	return overwrites
}

// deletes returns a delete for each notable row.
func (s *suite) deletes() (deletes []mutation) {
	for _, w := range s.puts() {
		deletes = append(deletes, remove(w.place, w.key))
	}
	return deletes
}

// near returns byte strings that a careless decoder might take for b, or choke on.
func near(b string) []string {
	found := []string{b + "\x00", b + "\x00\x00", b + "\xff", b + " ", "0" + b, strings.ToUpper(b), strings.ToLower(b)}
	if last := len(b) - 1; last >= 0 {
		found = append(found, b[:1], b[:len(b)/2], b[:last], b[:last]+string([]byte{b[last] + 1}), b[:last]+string([]byte{b[last] - 1, 0xff}))
	}
	return distinct(slices.DeleteFunc(found, func(s string) bool { return s == b }))
}

func distinct(s []string) []string {
	slices.Sort(s)
	return slices.Compact(s)
}

// damaged returns puts that a source with typed columns is likely to refuse.
func damaged(w mutation) (puts []mutation) {
	for _, value := range append(near(w.value), "") {
		puts = append(puts, put(w.place, row{w.key, value}))
	}
	for _, key := range append(near(w.key), "") {
		puts = append(puts, put(w.place, row{key, w.value}))
	}
	for _, partition := range append(near(w.partition), "") {
		puts = append(puts, put(place{w.table, partition}, w.row))
	}
	return puts
}
