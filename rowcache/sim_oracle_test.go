//go:build shoal_invariants

package rowcache_test

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A moment is a count of the scheduler's moves.
type moment int

const never moment = math.MaxInt32

// An interval is from a call to its return.
type interval struct{ began, returned moment }

// A simWrite is a call that changes rows, or an outside change with its Invalidate.
type simWrite struct {
	interval
	op                   *simOp
	committed            moment
	mutations            []rowcache.Mutation
	lives                []simLife // of each mutation, in a plain table
	beganAt, committedAt time.Time
	underWay, outside    bool
	silent               bool        // no Invalidate follows, so it counts as returned once the TTL is over
	byFeed               bool        // it counts as returned once a feed has had it
	delivery             rowcache.Op // what a feed makes of it, if not what it is
	invalidation         bool
	wholeTable           string // for InvalidateAll
}

func placeOf(m rowcache.Mutation) memsource.Place {
	return memsource.Place{Table: m.Table, Partition: string(m.Partition)}
}

func (w *simWrite) touches(p memsource.Place) bool {
	return w.wholeTable == p.Table || slices.ContainsFunc(w.mutations, func(m rowcache.Mutation) bool { return placeOf(m) == p })
}

func inRange(r span, key string) bool {
	return key >= string(r.Start) && (len(r.End) == 0 || key < string(r.End))
}

// A state is a row's value, or its absence.
type state struct {
	value   string
	present bool
}

// effect returns what a write leaves of a key, if it touches it.
func (w *simWrite) effect(p memsource.Place, key string) (s state, ok bool) {
	for _, m := range w.mutations {
		if placeOf(m) == p && inRange(touched(m), key) {
			s = state{string(m.Value), m.Op == rowcache.OpPut}
			ok = true
		}
	}
	return s, ok
}

// life returns the earliest and latest time at which what a write leaves of a key expires.
func (w *simWrite) life(p memsource.Place, key string) (from, to time.Time, expires bool) {
	for i, life := range w.lives {
		if m := w.mutations[i]; placeOf(m) == p && inRange(touched(m), key) {
			from, to, expires = w.beganAt.Add(life.least), w.committedAt.Add(life.most), life.least > 0 && m.Op == rowcache.OpPut
		}
	}
	return from, to, expires
}

// explains reports whether an answer may have found a key as this write left it.
func (w *simWrite) explains(a answer, key string, got state) bool {
	s, touches := w.effect(a.place, key)
	from, to, expires := w.life(a.place, key)
	if expires && !got.present {
		return !time.Now().Before(from)
	}
	return touches && s == got && (!expires || a.beganAt.Before(to))
}

// An oracle knows the writes, and from them which answers are allowed.
type oracle struct {
	writes  []*simWrite
	commits []*simWrite // in the order in which they took effect
	seen    []sighting
}

// A sighting is a read that has shown a commit, so that no later Get may show less.
type sighting struct {
	place  memsource.Place
	key    string
	commit int
	at     moment
}

// An answer is what a read has said of each key that it passed.
type answer struct {
	interval
	beganAt time.Time
	place   memsource.Place
	states  map[string]state
	get     bool
	lossy   bool // a plain table has lost rows, so any may be absent
}

func newAnswer(p memsource.Place, r span, rows []row, whole bool) (answer, error) {
	a := answer{place: p, states: map[string]state{}}
	keys := slices.DeleteFunc(slices.Clone(simKeys), func(key string) bool { return !inRange(r, key) })
	if r.Reverse {
		slices.Reverse(keys)
	}
	whole = whole && (r.Limit == 0 || len(rows) < r.Limit)
	if r.Limit > 0 && len(rows) > r.Limit {
		return a, fmt.Errorf("%d rows, past the limit", len(rows))
	}
	for _, key := range keys {
		switch {
		case len(rows) > 0 && rows[0].Key == key:
			a.states[key], rows = state{rows[0].Value, true}, rows[1:]
		case len(rows) > 0 || whole:
			a.states[key] = state{}
		}
	}
	if len(rows) > 0 {
		return a, fmt.Errorf("key %q is out of order, out of range or repeated", rows[0].Key)
	}
	return a, nil
}

// checkNewest verifies that each key was as the answer says at some moment of the read.
func (o *oracle) checkNewest(a answer) error {
	for key, got := range a.states {
		if a.lossy && !got.present {
			continue
		}
		commit, ok := o.earliest(a, key, got)
		if !ok {
			return fmt.Errorf("key %q was not %.12v at any moment of the read", key, got)
		}
		if !o.unannounced(a.place, a.interval, never) {
			o.seen = append(o.seen, sighting{a.place, key, commit, a.returned})
		}
	}
	return nil
}

// earliest returns the first commit that can explain a state; -1 is the empty start.
func (o *oracle) earliest(a answer, key string, got state) (commit int, ok bool) {
	floor := -1
	for i, w := range o.commits {
		if _, touches := w.effect(a.place, key); touches && w.returned < a.began {
			floor = i
		}
	}
	for _, s := range o.seen {
		if a.get && s.place == a.place && s.key == key && s.at < a.began {
			floor = max(floor, s.commit)
		}
	}
	if floor < 0 && !got.present {
		return -1, true
	}
	for i := max(floor, 0); i < len(o.commits); i++ {
		if o.commits[i].explains(a, key, got) {
			return i, true
		}
	}
	return 0, false
}

// unannounced reports whether, during a read, an outside change was waiting for
// its Invalidate. For a snapshot, only those count that it may have missed.
func (o *oracle) unannounced(p memsource.Place, read interval, opened moment) bool {
	return slices.ContainsFunc(o.commits, func(w *simWrite) bool {
		// A load may have run before a cache-aside write, which invalidates no snapshot.
		lasting := w.silent || !w.invalidation && w.returned > w.began
		return w.outside && w.touches(p) && (w.returned >= read.began || lasting && opened != never) &&
			(opened == never || w.returned >= opened)
	})
}

// points returns the data that a snapshot may stand at: every write that had
// returned, and any of those that were under way, each wholly or not at all.
// The late ones are under way and have yet to commit.
func (o *oracle) points(open interval, late []*simWrite) []memsource.Data {
	points := []memsource.Data{{}}
	for _, w := range slices.Concat(o.commits, late) {
		without := len(points)
		if w.returned < open.began || w.silent {
			without = 0
		}
		for _, d := range points[:without] {
			points = append(points, d.Clone())
		}
		for _, d := range points[without:] {
			d.Apply(w.mutations...)
		}
	}
	return points
}

// narrow keeps the points that agree with an answer.
func (o *oracle) narrow(points []memsource.Data, a answer) []memsource.Data {
	return slices.DeleteFunc(points, func(d memsource.Data) bool {
		for key, got := range a.states {
			value, present := d.Get(a.place, []byte(key))
			if got != (state{value, present}) && (got.present || !a.lossy && !o.mayHaveExpired(a.place, key, value)) {
				return true
			}
		}
		return false
	})
}

func (o *oracle) mayHaveExpired(p memsource.Place, key, value string) bool {
	return slices.ContainsFunc(o.commits, func(w *simWrite) bool {
		s, _ := w.effect(p, key)
		from, _, expires := w.life(p, key)
		return expires && s.value == value && !time.Now().Before(from)
	})
}

// since reports whether a partition has had a write, and an invalidation, that
// had not returned by some moment.
func (o *oracle) since(p memsource.Place, m moment) (written, invalidated bool) {
	for _, w := range o.writes {
		if w.returned >= m && w.touches(p) {
			written, invalidated = true, invalidated || w.invalidation
		}
	}
	return written, invalidated
}
