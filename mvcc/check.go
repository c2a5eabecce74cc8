package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Check verifies the eight rules, the structures beneath them and the counts.
// It takes time in proportion to all that is held.
func (s *Store) Check() error {
	c := checker{Store: s, queued: map[ref]bool{}, layers: map[ref]bool{}, tally: make([]Counts, len(s.tables)), locators: make([]int, len(s.tables))}
	var indexed []ref
	if err := errors.Join(
		s.arena.Check(),
		s.order.Check(func(block ref) { c.queued[block] = true }),
		s.index.Check(func(rec ref) { indexed = append(indexed, rec) }),
	); err != nil {
		return err
	}
	c.listLayers()
	for _, rec := range indexed {
		if r := s.recs.At(rec); r.Form == record.Partition {
			c.partition(rec)
		} else if r.Form == record.Locator {
			c.indexed++
			c.locators[slot(r.Table)]++
			c.require(!s.isOrphan(rec), "locator %d has no row", rec)
			c.require(s.isListed(rec), "locator %d is not in the directory", rec)
		} else if r.Link == 0 {
			c.bare(rec)
		}
	}
	c.require(c.indexed == len(indexed), "rule 2: the index leads to %d records, the partitions hold %d", len(indexed), c.indexed)
	c.require(len(c.queued) == 0, "rule 8: %d blocks in the eviction order belong to no partition", len(c.queued))
	c.require(len(c.layers) == 0, "%d listed layers belong to no partition", len(c.layers))
	c.totals()
	return c.err
}

func (s *Store) isListed(locator ref) bool {
	if s.directory == nil {
		return true
	}
	stores, complete := s.directory.AppendShards(nil, listedAs(s.recs.Name(locator)))
	return !complete || slices.Contains(stores, s.number)
}

type checker struct {
	*Store
	queued, layers map[ref]bool // those not met yet
	tally          []Counts
	locators       []int
	indexed        int
	rowBytes       int
	err            error
}

func (c *checker) require(ok bool, format string, args ...any) {
	if !ok && c.err == nil {
		c.err = fmt.Errorf("mvcc: "+format, args...)
	}
}

func (c *checker) listLayers() {
	var next ref
	for v := c.merges.newest; v != 0; next, v = v, c.layer(v).prev {
		c.layers[v] = true
		c.require(c.layer(v).next == next && (next == 0 || c.version(v).stamp <= c.version(next).stamp),
			"layer %d is out of place", v)
	}
	c.require(c.merges.at == 0 || c.layers[c.merges.at], "the merge sweep is at no layer")
	c.require(c.Layered() == (len(c.layers) > 0), "the store is wrong about having layers")
}

func (c *checker) dequeue(block ref) bool {
	queued := c.queued[block]
	delete(c.queued, block)
	return queued
}

func (c *checker) bare(rec ref) {
	r := c.recs.At(rec)
	c.require(r.Form == record.Static && r.Has(record.Known), "rule 7: bare record %d is no static row", rec)
	c.require(c.dequeue(rec), "rule 8: bare record %d is not in the eviction order", rec)
	c.tally[slot(r.Table)].Partitions++
	c.tally[slot(r.Table)].Versions++
	c.count(rec)
}

func (c *checker) count(entry ref) {
	r := c.recs.At(entry)
	c.rowBytes += (r.Size() + 7) &^ 7
	if r.Has(record.Present) {
		c.tally[slot(r.Table)].Rows++
	}
	c.require((r.Has(record.Dated) == dated(r.Table) || dated(r.Table) && r.Form == record.Static) && (r.Has(record.Expiring) || !dated(r.Table)), "entry %d has the wrong trailer", entry)
	if r.Has(record.Known) && r.Has(record.Expiring) {
		c.require(c.recs.Expires(entry) != 0 && c.tables[slot(r.Table)].hasDeadlines, "entry %d would never expire", entry)
	}
	if r.Has(record.Indexed) {
		c.indexed++
		c.require(!r.Has(record.Present) || !c.identifies(r.Table) || c.locatorOf(entry) != 0, "row %d has no locator", entry)
	}
}

func (c *checker) partition(partition ref) {
	table, head := c.recs.At(partition).Table, c.newest(partition)
	c.indexed++
	c.tally[slot(table)].Partitions++
	c.require(head != 0, "rule 6: partition %d has no version", partition)
	var newer ref
	for v := head; v != 0; newer, v = v, c.version(v).older {
		ver := c.version(v)
		c.tally[slot(table)].Versions++
		c.require(ver.partition == partition && ver.newer == newer, "version %d is out of its chain", v)
		c.require(newer == 0 || ver.stamp < c.version(newer).stamp, "rule 2: version %d is not older than the next", v)
		c.require(!c.timeline.Separates(ver.stamp, ver.latest), "rule 4: a snapshot sees later data in version %d", v)
		c.require(c.dequeue(v), "rule 5: the end marker of version %d is not in the eviction order", v)
		c.require(!c.hasNoClaim(v) || ver.older == 0 && newer != 0, "rule 6: version %d has no claim", v)
		c.require(c.layers[v] == (ver.older != 0), "version %d is wrongly listed as a layer, or not", v)
		delete(c.layers, v)
		if err := c.forest.Check(v); err != nil {
			c.require(false, "%w", err)
			return
		}
		c.entries(v)
	}
	c.require(c.versions(partition).base == newer, "partition %d misnames its base", partition)
	c.layerIndex(partition)
	if head != 0 && c.version(head).older == 0 {
		c.require(c.loneStatic(head) == 0, "rule 7: partition %d could be bare", partition)
	}
}

func (c *checker) layerIndex(partition ref) {
	if err := c.forest.Check(partition); err != nil {
		c.require(false, "%w", err)
		return
	}
	var want, got []ref
	for v := c.newest(partition); v != 0 && c.isLayer(v); v = c.version(v).older {
		want = c.appendTree(want, v)
		c.require(c.layer(v).olderGapped == c.gappedFrom(c.version(v).older), "layer %d breaks the chain of gapped layers", v)
	}
	slices.SortStableFunc(want, func(a, b ref) int { return bytes.Compare(c.recs.Key(a), c.recs.Key(b)) })
	got = c.appendTree(got, partition)
	c.require(slices.Equal(got, want), "the layer index holds %v, the layers %v", got, want)
}

func (c *checker) appendTree(entries []ref, anchor ref) []ref {
	for pos := c.forest.First(anchor); c.forest.At(pos) != 0; pos = c.forest.Next(pos) {
		entries = append(entries, c.forest.At(pos))
	}
	return entries
}

func (c *checker) entries(v ref) {
	ver := c.version(v)
	c.require(ver.sparse || !ver.continuous, "rule 1: version %d hides its last flag", v)
	c.require(!ver.dated || !ver.continuous || c.gapExpires(v, 0) != 0, "the last gap of version %d would never expire", v)
	gapsListed := ver.hasGaps || ver.older == 0
	c.require(gapsListed || !ver.continuous, "layer %d has an unlisted last gap", v)
	var prev ref
	for pos := c.forest.First(v); c.forest.At(pos) != 0; pos = c.forest.Next(pos) {
		entry, next := c.forest.At(pos), c.forest.At(c.forest.Next(pos))
		r, key := c.recs.At(entry), c.recs.Key(entry)
		name, want := c.recs.Name(entry), c.entryName(v, key)
		c.require(name.Table == want.Table && name.Form == want.Form && bytes.Equal(name.Prefix, want.Prefix) &&
			bytes.Equal(name.Key, want.Key), "entry %q is in the wrong partition", key)
		c.require(prev == 0 || bytes.Compare(c.recs.Key(prev), key) < 0, "entry %q is out of order", key)
		c.require(ver.sparse || r.Has(record.Present) && !r.Has(record.Continuous), "rule 1: version %d hides a claim at %q", v, key)
		c.require(gapsListed || !r.Has(record.Continuous), "layer %d has an unlisted gap before %q", v, key)
		soonest, latest := c.deadlinesAround(v, prev, entry, next)
		c.require(!c.redundant(v, prev, entry, next) || soonest != latest, "rule 5: the marker at %q says nothing", key)
		c.require(!ver.dated || len(key) == 0 || !c.continuous(v, entry) || c.gapExpires(v, entry) != 0, "the gap before %q would never expire", key)
		if c.ordered(entry) {
			c.require(c.dequeue(entry), "rule 8: entry %q is not in the eviction order", key)
		} else {
			c.require(!c.queued[entry], "rule 7: a static row can be evicted by itself")
		}
		// A row leaves the index when it is first hidden and never returns to it,
		// so one that is neither hidden nor indexed has come back.
		hidden := c.hidden(v, key)
		c.require(!r.Has(record.Indexed) || r.Has(record.Known) && !hidden, "rule 2: the index leads to hidden entry %q", key)
		c.require(!r.Has(record.Present) || hidden || r.Has(record.Indexed), "rule 3: overwritten row %q has come back", key)
		c.count(entry)
		prev = entry
	}
}

func (c *checker) hidden(v ref, key []byte) bool {
	for v = c.version(v).newer; v != 0; v = c.version(v).newer {
		if _, ok := c.firstClaim(v, keyspan.Before(key), keyspan.After(key)); ok {
			return true
		}
	}
	return false
}

func (c *checker) totals() {
	var held int64
	for i, have := range c.tables {
		want := c.tally[i]
		c.require(have.Rows == want.Rows && have.Partitions == want.Partitions && have.Versions == want.Versions,
			"table %d holds %+v, but counts %+v", i, want, have.Counts)
		c.require(have.Insertions == have.Rows+have.Evictions+have.Removals, "table %d has lost count of rows: %+v", i, have)
		c.require(have.Partitions > 0 || have.Bytes == 0, "table %d holds nothing in %d bytes", i, have.Bytes)
		c.require(have.locators == c.locators[i], "table %d holds %d locators, but counts %d", i, c.locators[i], have.locators)
		held += have.Bytes
	}
	c.require(held == int64(c.held()), "the tables count %d bytes, the arena %d", held, c.held())
	c.require(c.rowBytes == c.arena.Used(arena.Row), "entries take %d bytes, the arena counts %d", c.rowBytes, c.arena.Used(arena.Row))
}
