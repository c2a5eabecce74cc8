package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A Stage is a part of a save. The first stages iterate over the eviction order by
// hotness, and flag what they save. The next sweeps the index for unflagged entries.
type Stage int

// LastStage only clears the flags. It must follow any other, also after a failure.
const LastStage = Stage(lru.Passes + 1)

// A Saving is the progress of a stage. A store allows one at a time.
type Saving struct {
	Stage   Stage
	started bool
	sweep   index.Sweep
}

// Done reports whether the stage is complete.
func (sv *Saving) Done() bool { return sv.sweep.Done }

// A Saver takes what a store holds. The slices last only for the call.
type Saver interface {
	// Row takes a row of a plain table.
	Row(p Partition, key, value []byte, expires Deadline)
	// Range takes keys that a mirrored table knows, and the number of rows there.
	Range(p Partition, lo, hi keyspan.Cut, rows int)
	// Full reports whether the step should end.
	Full() bool
}

// rangeEntries bounds how far a range reaches to each side of the entry that it is saved for.
const rangeEntries = 256

// Save takes a bounded step. Over all stages, it saves each row that is held throughout.
func (s *Store) Save(sv *Saving, to Saver) {
	if pass := int(sv.Stage); pass < lru.Passes {
		s.savePass(sv, pass, to)
		return
	}
	for n := invariants.Limit(stepBuckets); n > 0 && !sv.Done() && !to.Full(); n-- {
		s.index.Pass(&sv.sweep, func(rec ref) {
			r := s.recs.At(rec)
			if sv.Stage == LastStage {
				r.Set(record.Saved, false)
			} else if r.Form != record.Partition && r.Form != record.Locator {
				s.saveEntry(rec, to)
			}
		})
	}
}

func (s *Store) savePass(sv *Saving, pass int, to Saver) {
	if !sv.started {
		sv.started = true
		s.order.StartPass(pass)
	}
	for n := invariants.Limit(stepEntries); n > 0 && !sv.Done() && !to.Full(); n-- {
		var block ref
		switch block, sv.sweep.Done = s.order.NextInPass(pass); {
		case block == 0:
		case s.arena.PurposeOf(block) == arena.Version:
			if first := s.forest.At(s.forest.First(block)); first != 0 && !s.ordered(first) {
				s.saveEntry(first, to)
			}
			s.saveEmptyGap(block, 0, to)
		default:
			s.saveEntry(block, to)
		}
	}
}

func (s *Store) unsaved(entry ref) bool {
	return entry != 0 && s.recs.At(entry).Flags&(record.Indexed|record.Saved) == record.Indexed
}

// take flags an entry as saved, and returns how many rows that is.
func (s *Store) take(entry ref) int {
	r := s.recs.At(entry)
	r.Set(record.Saved, true)
	if r.Has(record.Present) {
		return 1
	}
	return 0
}

func (s *Store) saveEntry(entry ref, to Saver) {
	r := s.recs.At(entry)
	var v ref
	p := Partition{Table: r.Table, Key: s.recs.Name(entry).Key}
	if r.Link != 0 {
		v = s.forest.TreeOf(entry)
		p = s.partitionOf(v)
	}
	switch {
	case !r.Has(record.Indexed):
		s.saveEmptyGap(v, entry, to)
	case r.Has(record.Saved):
	case !mirrored(r.Table):
		if s.take(entry) > 0 {
			to.Row(p, s.recs.Key(entry), s.recs.Value(entry), s.savedDeadline(entry))
		}
	case v == 0:
		to.Range(p, s.cutBefore(entry), s.cutAfter(entry), s.take(entry))
	default:
		lo, below := s.takeBelow(v, entry)
		hi, above := s.takeAbove(v, entry)
		to.Range(p, lo, hi, below+s.take(entry)+above)
	}
}

// saveEmptyGap saves the gap before a marker, if no row beside it will take it along.
func (s *Store) saveEmptyGap(v, entry ref, to Saver) {
	p := s.partitionOf(v)
	if !mirrored(p.Table) || !s.continuous(v, entry) || entry != 0 && s.recs.At(entry).Has(record.Present) {
		return
	}
	prev := s.forest.At(s.forest.Last(v))
	if entry != 0 {
		prev, _ = s.neighbours(entry)
	}
	if prev != 0 && s.recs.At(prev).Has(record.Indexed) {
		return
	}
	if lo, hi := s.widenDown(prev), s.widenUp(entry); !keyspan.NoneBetween(lo, hi) {
		to.Range(p, lo, hi, 0)
	}
}

// widenDown returns the start of a range whose first gap follows an entry. The range includes the entry's
// key if that is absent, as the start of a scan that fell between rows is.
func (s *Store) widenDown(entry ref) keyspan.Cut {
	if entry != 0 && s.recs.At(entry).Has(record.Absent) {
		return s.cutBefore(entry)
	}
	return s.cutAfter(entry)
}

func (s *Store) widenUp(entry ref) keyspan.Cut {
	if entry != 0 && s.recs.At(entry).Has(record.Absent) {
		return s.cutAfter(entry)
	}
	return s.cutBefore(entry)
}

// takeBelow takes the entries below one that continuous gaps join to it.
func (s *Store) takeBelow(v, entry ref) (lo keyspan.Cut, rows int) {
	for n := 0; s.continuous(v, entry); n++ {
		prev, _ := s.neighbours(entry)
		if !s.unsaved(prev) || n == rangeEntries {
			return s.widenDown(prev), rows
		}
		entry, rows = prev, rows+s.take(prev)
	}
	return s.cutBefore(entry), rows
}

func (s *Store) takeAbove(v, entry ref) (hi keyspan.Cut, rows int) {
	for n := 0; ; n++ {
		switch _, next := s.neighbours(entry); {
		case !s.continuous(v, next):
			return s.cutAfter(entry), rows
		case !s.unsaved(next) || n == rangeEntries:
			return s.widenUp(next), rows
		default:
			entry, rows = next, rows+s.take(next)
		}
	}
}

// savedDeadline leaves out an idle deadline that has not passed, since reads may put that off.
func (s *Store) savedDeadline(entry ref) Deadline {
	if idle := Deadline(s.recs.Field(entry, record.Idling)); idle != 0 && idle.Passed(s.timeline.Clock()) {
		return 1
	}
	if expires := Deadline(s.recs.Field(entry, record.Expiring)); !Never(expires) {
		return expires
	}
	return 0
}
