package rowcache

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/rowbuf"
)

// patches are what a feed has done to a load's keys since the load began. If those spoiled
// it, a range that is written faster than it loads would never be cached.
//
// The load's rows are of some point of the log between its start and its end. So the last
// patch to each key, and its own rows for all other keys, are the state at its end.
type patches struct {
	all     []patch
	settled int // those of transactions that are wholly in the cache
	bytes   int
}

type patch struct {
	key, value []byte
	deleted    bool
}

// A load is spoiled after all if its patches pass either of these.
const maxPatches, maxPatchBytes = 1024, pageBytes

// absorb takes in a write that overlaps the load, or reports that it cannot.
func (l *load) absorb(w *partitionWrite) bool {
	ps := &l.patches
	if l.table.feed == nil || l.storing || w.unknown || slices.ContainsFunc(w.edits, edit.ranged) {
		return false
	}
	for _, e := range w.edits {
		if !l.span.Contains(e.key) {
			continue
		}
		if ps.bytes += e.rowSize(); len(ps.all) == maxPatches || ps.bytes > maxPatchBytes {
			return false
		}
		ps.all = append(ps.all, patch{bytes.Clone(e.key), bytes.Clone(e.operand), e.op == OpDelete})
	}
	w.patched = append(w.patched, l)
	return true
}

func (ps *patches) pending() bool { return ps.settled < len(ps.all) }
func (ps *patches) settle()       { ps.settled = len(ps.all) }

// applyTo changes a page by the settled patches. That is needed even if the load is not to
// be stored, since readers may have joined it after those transactions.
func (ps *patches) applyTo(page *sourcePage) {
	order := func(a, b []byte) int {
		if page.reverse {
			return bytes.Compare(b, a)
		}
		return bytes.Compare(a, b)
	}
	rest := slices.DeleteFunc(slices.Clone(ps.all[:ps.settled]), func(p patch) bool { return !page.span.Contains(p.key) })
	slices.SortStableFunc(rest, func(a, b patch) int { return order(a.key, b.key) })
	var out rowbuf.Rows
	i := 0
	for n, p := range rest {
		for ; i < page.rows.Len(); i++ {
			key, value := page.rows.At(i)
			if o := order(key, p.key); o > 0 {
				break
			} else if o < 0 {
				out.Append(key, value)
			}
		}
		if last := n+1 == len(rest) || !bytes.Equal(rest[n+1].key, p.key); last && !p.deleted {
			out.Append(p.key, p.value)
		}
	}
	for ; i < page.rows.Len(); i++ {
		out.Append(page.rows.At(i))
	}
	page.rows = out
}
