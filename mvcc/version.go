package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// A version is the anchor of a tree of entries, and their end marker (rule 5).
type version struct {
	tree.Anchor
	partition    ref
	older, newer ref
	continuous   bool // the gap after the last entry
	// sparse is set once the version has held a marker or a continuous gap.
	// Until then, a change to an entry need not look at its neighbours.
	sparse  bool
	hasGaps bool // it is a layer, and has had a continuous gap
	dated   bool // it is a datedVersion
	// Snapshots from stamp on see the version. latest is the time of its newest
	// data; no snapshot lies between the two.
	stamp, latest Seq
}

// A datedVersion also has the deadline of the gap after its last entry.
type datedVersion struct {
	version
	expires Deadline
}

const versionBytes, datedVersionBytes, layerBytes = 48, 56, 72

// A versionChain is the ends of a partition's chain. A partition record is in no
// eviction order, and has these in place of the order's links.
type versionChain struct {
	_            uint32
	newest, base ref
}

func (s *Store) versions(partition ref) *versionChain {
	return region.At[versionChain](s.recs.Mem, partition)
}

func (s *Store) datedVersion(v ref) *datedVersion { return region.At[datedVersion](s.recs.Mem, v) }

func (s *Store) version(v ref) *version { return region.At[version](s.recs.Mem, v) }

func (c *change) addVersion(partition ref, stamp Seq) ref {
	size := versionBytes
	isDated := dated(c.recs.At(partition).Table)
	older := c.newest(partition)
	if older != 0 {
		size = layerBytes
	} else if isDated {
		size = datedVersionBytes
	}
	v := c.arena.Alloc(arena.Version, size)
	ver := c.version(v)
	ver.Root, ver.partition, ver.continuous, ver.sparse = 0, partition, false, false
	ver.stamp, ver.latest, ver.dated, ver.hasGaps = stamp, stamp, isDated, false
	c.chain(partition, older, v)
	c.chain(partition, v, 0)
	if older != 0 {
		c.addLayer(v)
		c.layer(v).olderGapped = c.gappedFrom(older)
	}
	c.push(v)
	c.counts.Versions++
	return v
}

// chain makes neighbours of two versions, either of which may be none.
func (s *Store) chain(partition, older, newer ref) {
	if older != 0 {
		s.version(older).newer = newer
	} else {
		s.versions(partition).base = newer
	}
	if newer != 0 {
		s.version(newer).older = older
	} else {
		s.versions(partition).newest = older
	}
}

func (s *Store) hasNoClaim(v ref) bool { return s.version(v).Root == 0 && !s.version(v).continuous }

// dropVersion frees an empty layer, or an empty base that has no layer.
func (c *change) dropVersion(v ref) {
	ver := c.version(v)
	if ver.older != 0 {
		c.dropLayer(v)
	}
	c.chain(ver.partition, ver.older, ver.newer)
	if ver.hasGaps {
		c.relinkGapped(ver.older)
	}
	c.order.Remove(v)
	c.arena.Free(v)
	c.counts.Versions--
}

// continuous reports whether the gap before an entry is continuous. Entry zero is the end marker.
func (s *Store) continuous(v, entry ref) bool {
	if ver := s.version(v); entry == 0 || !ver.sparse {
		return ver.continuous
	}
	return s.recs.At(entry).Has(record.Continuous)
}

func (s *Store) setContinuous(v, entry ref, on bool) {
	ver := s.version(v)
	ver.sparse = ver.sparse || on
	if on && ver.older != 0 && !ver.hasGaps {
		ver.hasGaps = true
		s.relinkGapped(v)
	}
	if entry == 0 {
		ver.continuous = on
	} else if ver.sparse {
		s.recs.At(entry).Set(record.Continuous, on)
	}
}

// seek returns the place of the first entry above a cut.
func (s *Store) seek(v ref, c keyspan.Cut) tree.Pos {
	switch {
	case c.Top:
		return tree.Pos{}
	case c.Bottom():
		return s.forest.First(v)
	}
	pos, exact := s.forest.Seek(v, c.Key)
	if exact && c.After {
		return s.forest.Next(pos)
	}
	return pos
}

// seekByIndex is seek, which the index cuts short if the cut is at a row.
func (s *Store) seekByIndex(v ref, at *location, c keyspan.Cut) tree.Pos {
	if ver := s.version(v); len(c.Key) > 0 && ver.older == 0 && ver.newer == 0 {
		if entry := s.findEntry(at, c.Key); entry != 0 {
			if c.After {
				return s.forest.Next(s.forest.Locate(entry))
			}
			return s.forest.Locate(entry)
		}
	}
	return s.seek(v, c)
}

// findEntry returns the indexed entry of a key in a location that has a partition record.
func (s *Store) findEntry(at *location, key []byte) ref {
	name := at.rowName(s.recs.Value(at.record), key)
	return s.index.Find(s.index.Hash(&name), &name)
}

// before returns the place before pos, which may be the end.
func (s *Store) before(v ref, pos tree.Pos) tree.Pos {
	if pos == (tree.Pos{}) {
		return s.forest.Last(v)
	}
	return s.forest.Prev(pos)
}

// neighbours returns the entries on either side of one.
func (s *Store) neighbours(entry ref) (prev, next ref) {
	pos := s.forest.Locate(entry)
	return s.forest.At(s.forest.Prev(pos)), s.forest.At(s.forest.Next(pos))
}

// cutAfter returns the cut after an entry, or the bottom for none.
func (s *Store) cutAfter(entry ref) keyspan.Cut {
	if entry == 0 {
		return keyspan.Cut{}
	}
	return keyspan.After(s.recs.Key(entry))
}

// cutBefore returns the cut before an entry, or the top for the end marker.
func (s *Store) cutBefore(entry ref) keyspan.Cut {
	if entry == 0 {
		return keyspan.Top()
	}
	return keyspan.Before(s.recs.Key(entry))
}

// A claim is what a version says of an entry's key, or of the gap before it.
type claim struct {
	version, entry ref
	gap            bool
}

// firstClaim finds a claim of v on a key between two cuts.
func (s *Store) firstClaim(v ref, lo, hi keyspan.Cut) (claim, bool) {
	for pos := s.seek(v, lo); !keyspan.NoneBetween(lo, hi); pos = s.forest.Next(pos) {
		entry := s.forest.At(pos)
		if s.continuous(v, entry) && !keyspan.NoneBetween(lo, s.cutBefore(entry)) {
			return claim{version: v, entry: entry, gap: true}, true
		}
		if entry == 0 || hi.Below(s.recs.Key(entry)) {
			break
		}
		if s.recs.At(entry).Has(record.Known) {
			return claim{version: v, entry: entry}, true
		}
		lo = s.cutAfter(entry)
	}
	return claim{}, false
}

// olderClaim finds a claim on a key between two cuts in a version older than v.
func (s *Store) olderClaim(v ref, lo, hi keyspan.Cut) (claim, bool) {
	for v = s.version(v).older; v != 0; v = s.version(v).older {
		if c, ok := s.firstClaim(v, lo, hi); ok {
			return c, true
		}
	}
	return claim{}, false
}
