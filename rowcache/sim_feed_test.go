//go:build shoal_invariants

package rowcache_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// maxBacklog bounds the commits that a feed has not had, and so the points a snapshot may stand at.
const maxBacklog = 3

// A simFeed follows the commits of one source. Whoever needs it to move on moves it.
type simFeed struct {
	*rowcache.Feed
	suspendedTables map[string]moment // the tables that may be suspended alone, and since when
	sim             *sim
	log             []*simWrite
	applied         int
	turn            chan struct{}
	lastSuspended   moment
}

func (s *sim) openFeed(name string, source rowcache.Source) (f *simFeed, err error) {
	f = &simFeed{sim: s, turn: make(chan struct{}, 1), lastSuspended: -1}
	if f.Feed, err = s.cache.OpenFeed(name, source, f); err != nil {
		return nil, err
	}
	if s.plan.Impatient {
		f.SetOptions(rowcache.FeedOptions{Patience: -1, MaxReads: maxRunning})
	}
	f.suspendedTables = map[string]moment{}
	return f, f.Resume(ctx)
}

func (f *simFeed) Lag() time.Duration { return 0 }

func (f *simFeed) Sync(ctx context.Context) error {
	goal := len(f.log)
	if f.sim.plan.Impatient && goal%3 == 0 && ctx.Err() != nil { // so that some misses find the feed caught up
		return f.applyUpTo(goal)
	}
	if err := f.sim.inSource(ctx, inSync); err != nil {
		if goal%2 == 0 {
			return errors.Join(err, rowcache.ErrBehind)
		}
		return err
	}
	return f.applyUpTo(goal)
}

// distrusted reports whether the feed or any of its tables may be suspended.
func (f *simFeed) distrusted() bool { return f.Suspended() || len(f.suspendedTables) > 0 }

// resume ends the suspension of the feed, or of one of its tables.
func (f *simFeed) resume(ctx context.Context) error {
	if f.Suspended() || len(f.suspendedTables) == 0 {
		return f.Resume(ctx)
	}
	name := slices.Min(slices.Collect(maps.Keys(f.suspendedTables)))
	since := f.suspendedTables[name]
	err := f.ResumeTables(ctx, name)
	if err == nil && f.suspendedTables[name] == since && since != never {
		delete(f.suspendedTables, name)
	}
	return err
}

func (f *simFeed) applyUpTo(goal int) error {
	for f.applied < goal {
		f.turn <- struct{}{}
		var err error
		if f.applied < goal {
			err = f.applyNext()
		}
		<-f.turn
		if err != nil {
			return err
		}
		f.sim.pause(false)
	}
	return nil
}

func (f *simFeed) applyNext() error {
	w := f.log[f.applied]
	mutations := append([]rowcache.Mutation(nil), w.mutations...)
	first := &mutations[0]
	if w.delivery != 0 {
		first.End = touched(*first).End
		first.Op = w.delivery
	}
	if err := f.Apply(mutations); err != nil {
		return err
	}
	f.applied++
	if w.byFeed {
		w.returned = f.sim.now
	}
	return nil
}

// place is for the first answer of a snapshot that opened under the suspended feed. Its
// source snapshot may have any commits until now, but no write that the cache began later.
func (f *simFeed) place(snap *simSnapshot) {
	snap.placed[f] = true
	var latest []memsource.Data
	for _, d := range snap.points {
		latest = append(latest, d.Clone())
	}
	for _, w := range f.log {
		if !w.byFeed && w.began > snap.opened.returned {
			return
		}
		for _, d := range latest {
			d.Apply(w.mutations...)
			if w.committed >= snap.opened.began {
				snap.points = append(snap.points, d.Clone())
			}
		}
	}
}

func (s *sim) writeBesideFeed(step simStep, first *simTable) {
	if len(first.feed.log)-first.feed.applied >= maxBacklog {
		return
	}
	w := &simWrite{byFeed: true}
	for _, e := range step.Edits {
		if table, _ := s.locate(e); table.kind == first.kind {
			s.add(w, e)
		}
	}
	switch step.Pick % 6 {
	case 0:
		w.delivery = rowcache.OpInvalidate
	case 1:
		w.delivery, w.wholeTable, w.invalidation = rowcache.OpInvalidateAll, first.name, true
	}
	s.startWrite(step, w, func(context.Context) error {
		first.source.Commit(w.mutations...)
		return nil
	})
}

func (s *sim) driveFeed(step simStep) {
	table := s.tables[step.Pick%len(s.tables)]
	f := table.feed
	switch {
	case f == nil || len(s.running) >= maxRunning:
	case step.Pick%11 == 0:
		s.start(step, named("suspend or pause"), func(context.Context) error {
			if step.Pick%3 == 0 {
				f.Suspend()
			} else {
				f.Pause()
			}
			f.lastSuspended = s.now
			return nil
		}, s.excuse)
	case step.Pick%11 == 1 && f.suspendedTables[table.name] != never:
		s.start(step, named("suspend "+table.name), func(context.Context) error {
			f.suspendedTables[table.name] = never
			f.SuspendTable(table.name, errInjected)
			f.suspendedTables[table.name], f.lastSuspended = s.now, s.now
			return nil
		}, s.excuse)
	case f.distrusted() && step.Pick%5 > 0:
		s.start(step, named("resume"), f.resume, func(op *simOp) error {
			if op.err != nil && strings.Contains(op.err.Error(), "suspended meanwhile") {
				return nil
			}
			return s.excuse(op)
		})
	default:
		goal := min(f.applied+1, len(f.log))
		s.start(step, named("feed"), func(context.Context) error { return f.applyUpTo(goal) }, s.excuse)
	}
}
