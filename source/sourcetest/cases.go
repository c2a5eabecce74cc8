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

// doubtfulPuts returns the unfit rows, and damaged ones that a source with typed columns is likely to refuse.
func (s *suite) doubtfulPuts() (puts []mutation) {
	for _, r := range s.Unfit {
		puts = append(puts, putOf(r))
	}
	for _, p := range s.places {
		r := s.sample[p][len(s.sample[p])/2]
		for _, value := range append(near(r.value), "") {
			puts = append(puts, put(p, row{r.key, value}))
		}
		for _, key := range append(near(r.key), "") {
			puts = append(puts, put(p, row{key, r.value}))
		}
		for _, partition := range append(near(p.partition), "") {
			puts = append(puts, put(place{p.table, partition}, r))
		}
	}
	return puts
}

// oddBounds returns bounds of the kinds that the cache and its callers make, most of
// which are no key.
func oddBounds(rows []row) []string {
	const longestKey = 1<<16 - 1
	bounds := []string{"\x00", "\x01", "\x80", "\xff", strings.Repeat("\xff", 20), `'%_\"`}
	for _, r := range rows {
		bounds = append(bounds, near(r.key)...)
	}
	middle := rows[len(rows)/2].key
	bounds = append(bounds, middle+strings.Repeat("z", max(1, longestKey+1-len(middle))))
	return distinct(slices.DeleteFunc(bounds, func(s string) bool { return s == "" }))
}

// from returns a read that starts at a bound. It is open unless that would be long.
func (s *suite) from(p place, bound string) read {
	if i, _ := search(s.held[p], bound); i+rowsNearBound < len(s.held[p]) {
		return read{place: p, start: bound, end: s.held[p][i+rowsNearBound].key}
	}
	return read{place: p, start: bound}
}

// upTo is like from, for the end.
func (s *suite) upTo(p place, bound string) read {
	if i, _ := search(s.held[p], bound); i > rowsNearBound {
		return read{place: p, start: s.held[p][i-rowsNearBound].key, end: bound}
	}
	return read{place: p, end: bound}
}

// shortReads returns a few reads with both bounds, in each notable partition.
func (s *suite) shortReads() (reads []read) {
	for i, w := range s.puts() {
		r := s.upTo(w.place, w.key+"\x00")
		r.start = cmp.Or(r.start, s.held[w.place][0].key)
		r.reverse = i%2 == 1
		reads = append(reads, r, point(w.place, w.key))
	}
	return reads
}
