package memtable

import (
	"bytes"
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A View is the mutations of up to two memtables, between two positions. A nil View is empty.
type View struct {
	Layers         [2]*Memtable // either may be nil
	After, Through mutation.Position
}

// from yields a layer's visible mutations from one on, to the end of that one's group.
func (v *View) from(t *Memtable, start entry) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		if t == nil {
			return
		}
		start.Position = math.MaxUint64
		_, n := t.seek(func(e *entry) bool { return compare(e, &start) < 0 })
		for n != nil && compareGroups(&n.entry, &start) == 0 && (n.Position > v.Through || n.Position <= v.After || yield(&n.entry)) {
			n = n.next[0].Load()
		}
	}
}

// first returns the newest mutation of the first key at or after that of start.
func (v *View) first(start entry) (first *entry) {
	for _, t := range v.Layers {
		for e := range v.from(t, start) {
			if first == nil || compare(e, first) < 0 {
				first = e
			}
			break
		}
	}
	return first
}

// last returns the newest mutation of the last key before that of end, which is open if empty.
func (v *View) last(end entry) *entry {
	for {
		var last *entry
		for _, t := range v.Layers {
			if t == nil {
				continue
			}
			path, _ := t.seek(func(e *entry) bool {
				order := compareGroups(e, &end)
				return order < 0 || order == 0 && (len(end.Key) == 0 || bytes.Compare(e.Key, end.Key) < 0)
			})
			if e := &path[0].entry; path[0] != &t.head && compareGroups(e, &end) == 0 && (last == nil || compare(e, last) > 0) {
				last = e
			}
		}
		if last == nil {
			return nil
		}
		if e := v.first(*last); e != nil && bytes.Equal(e.Key, last.Key) {
			return e
		}
		if end.Key = last.Key; len(end.Key) == 0 { // the view has no mutation of that key yet
			return nil
		}
	}
}

// rangeDeletes returns those that overlap a span.
func (v *View) rangeDeletes(t *table.Info, partition []byte, span keyspan.Span) (all []*entry) {
	for _, layer := range v.Layers {
		for e := range v.from(layer, entry{Table: t, Partition: partition, Op: mutation.DeleteRange}) {
			if span.Contains(e.Key) || e.Range().Contains(span.Start) {
				all = append(all, e)
			}
		}
	}
	return all
}

// Newest returns the last mutation of a key, or nil.
func (v *View) Newest(t *table.Info, partition, key []byte) *mutation.Mutation {
	if v == nil {
		return nil
	}
	newest := v.first(entry{Table: t, Partition: partition, Key: key})
	if newest != nil && !bytes.Equal(newest.Key, key) {
		newest = nil
	}
	for _, layer := range v.Layers {
		for e := range v.from(layer, entry{Table: t, Partition: partition, Op: mutation.DeleteRange}) {
			if bytes.Compare(e.Key, key) > 0 {
				break
			}
			if e.Range().Contains(key) && (newest == nil || e.Position > newest.Position) {
				newest = e
			}
		}
	}
	return newest
}

// A Page is all the rows of a span.
type Page struct {
	Table     *table.Info
	Partition []byte
	Span      keyspan.Span
	Reverse   bool
	Rows      rowbuf.Rows // in descending order if Reverse is set
	Synced    bool        // its read has shown that the source's feed is not behind it
}

// Overlay appends to out the rows of a page as the view leaves them. It stops once it has
// appended limit rows, unless that is zero.
func (v *View) Overlay(p *Page, limit int, out *rowbuf.Rows) {
	ranges := v.rangeDeletes(p.Table, p.Partition, p.Span)
	goal := out.Len() + limit
	emit := func(key, value []byte, at mutation.Position) {
		if !slices.ContainsFunc(ranges, func(e *entry) bool { return e.Position > at && e.Range().Contains(key) }) {
			out.Append(key, value)
		}
	}
	var room []byte
	point := v.next(p, nil, &room)
	for i := 0; (i < p.Rows.Len() || point != nil) && (limit == 0 || out.Len() < goal); {
		order := 1 // of the row against the point
		if i < p.Rows.Len() {
			key, value := p.Rows.At(i)
			order = -1
			if point != nil {
				order = bytes.Compare(key, point.Key)
				if p.Reverse {
					order = -order
				}
			}
			if order < 0 {
				emit(key, value, 0)
			}
		}
		if order <= 0 {
			i++
		}
		if order >= 0 {
			if point.Op == mutation.Put {
				emit(point.Key, point.Operand, point.Position)
			}
			point = v.next(p, point, &room)
		}
	}
}

// next returns the newest mutation of the page's next key after one, or of its first key.
func (v *View) next(p *Page, after *entry, room *[]byte) (e *entry) {
	at := entry{Table: p.Table, Partition: p.Partition}
	switch {
	case !p.Reverse && after == nil:
		at.Key = p.Span.Start
		e = v.first(at)
	case !p.Reverse:
		*room = keyspan.After(after.Key).Append((*room)[:0])
		at.Key = *room
		e = v.first(at)
	case after == nil:
		at.Key = p.Span.End
		e = v.last(at)
	case len(after.Key) > 0:
		at.Key = after.Key
		e = v.last(at)
	}
	if e == nil || !p.Span.Contains(e.Key) {
		return nil
	}
	return e
}

// An Overlay is a memtable for one goroutine, with mutations in the order of their
// addition. The zero Overlay is empty.
type Overlay struct {
	view View
	// Bytes is the memory that it takes.
	Bytes int64
}

// Add stores a copy of a mutation.
func (o *Overlay) Add(m mutation.Mutation) {
	o.view.Through++
	if o.view.Layers[0] == nil {
		o.view.Layers[0] = new(Memtable)
	}
	m.Position = o.view.Through
	o.Bytes += Size(o.view.Layers[0].Add(m))
}

// Newest is [View.Newest].
func (o *Overlay) Newest(t *table.Info, partition, key []byte) *mutation.Mutation {
	return o.view.Newest(t, partition, key)
}

// Apply changes the rows of a page by the mutations.
func (o *Overlay) Apply(p *Page) {
	if o.Bytes > 0 {
		var rows rowbuf.Rows
		o.view.Overlay(p, 0, &rows)
		p.Rows = rows
	}
}

// Within returns the rows of a part of the page's span, in the page's memory.
func (p *Page) Within(span keyspan.Span) rowbuf.Rows {
	passed := func(bound []byte) int {
		return sort.Search(p.Rows.Len(), func(i int) bool {
			key, _ := p.Rows.At(i)
			return bytes.Compare(key, bound) >= 0 != p.Reverse
		})
	}
	from := passed(span.Start)
	to := p.Rows.Len()
	if len(span.End) > 0 {
		to = passed(span.End)
	} else if p.Reverse {
		to = 0
	}
	return p.Rows.Slice(min(from, to), max(from, to))
}
