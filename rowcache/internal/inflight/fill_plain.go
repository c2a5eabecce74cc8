package inflight

import (
	"slices"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// storeAsWrite ends the load of one key in a table with no source. There the key was absent until
// now, so the row is a change, which open snapshots must not see.
func (l *Load) storeAsWrite(o *shard.Owner) {
	p := &l.Page
	s := o.Store()
	place := l.ops.Partition
	locked := slices.ContainsFunc(l.ops.queue, func(w *write) bool { return w.spans.Overlaps(p.Span) })
	if _, live := s.Current(place, p.Span.Start); l.Err == nil && !live && p.Table.StaleIfError > 0 && !s.NotFound(place) {
		// An expired row must not stand in for a later load, even if this one is not kept.
		if !o.Done(s.Delete(place, p.Span.Start, mvcc.WriteOptions{})) {
			return
		}
	}
	if l.Err == nil {
		l.tracker.noteWritten(p.Table, place, p.Span.Start, l.Probe)
	}
	var need arena.Need
	switch {
	case l.Err != nil:
	case p.Rows.Size() > o.MaxRow():
		p.Table.Count(l.tracker.Number, table.RowTooLarge)
		fallthrough
	case !l.Keep || locked || len(l.skipped) > 0 || p.Table.Dropped.Load():
		p.Table.Count(l.tracker.Number, table.LoadNotKept)
	case p.Rows.Len() > 0:
		l.supersedeEarlier()
		_, value := p.Rows.At(0)
		o.Prepare(l.Probe)
		need = s.Put(place, p.Span.Start, value, l.Probe, l.pointOptions())
	default:
		l.supersedeEarlier()
		if l.options.Expires != 0 && len(p.Span.Start) == 0 {
			need = s.NoteNotFound(place, l.options)
		}
	}
	if o.Done(need) {
		l.end()
	}
}
