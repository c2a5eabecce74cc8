package memo

import (
	"math"
	"time"
)

// A tick orders the events of a Memo: changes begin and end, and snapshots open.
type tick int64

// A moment is a time, counted from a Memo's birth.
type moment = time.Duration

const (
	forever tick   = math.MaxInt64
	never   moment = math.MaxInt64
)

// A validity is the stretch of time in which a value is known to be right.
type validity struct {
	from     tick // no earlier change to what it read ended after this
	until    tick // no later one began before this
	revision tick // when the revision began, for what rests on a volatile query
	expires  moment
}

var (
	always = validity{until: forever, expires: never}
	// inDoubt is for a read that a snapshot may have made on either side of a change.
	inDoubt = validity{expires: never}
)

func (v *validity) narrow(o validity) {
	v.from, v.until = max(v.from, o.from), min(v.until, o.until)
	v.revision, v.expires = max(v.revision, o.revision), min(v.expires, o.expires)
}

func (v *validity) current(now moment) bool { return v.until == forever && now < v.expires }

func (v *validity) covers(w *view, now moment) bool {
	return v.from < w.opening && v.revision < w.opened && w.opened < v.until && now < v.expires
}

// A lease is the validity of a value with all the queries beneath it. While its
// until is forever, the first change to any of their reads will cut it. Once cut it
// stays so: a value that proves right after all gets a new lease.
type lease struct {
	validity
	slot       *slot   // whose hits rest on it, if any do
	inputs     []*link // to the leases that it rests on
	dependents *link   // the first of those from the leases that rest on it
}

type link struct {
	dependent  *lease
	next       *link
	referredBy **link
}

func (l *lease) restOn(input *lease) {
	if l.narrow(input.validity); l.until != forever {
		return
	}
	k := &link{dependent: l, next: input.dependents, referredBy: &input.dependents}
	if k.next != nil {
		k.next.referredBy = &k.next
	}
	input.dependents = k
	l.inputs = append(l.inputs, k)
}

// cut ends the lease, and all that rest on it.
func (l *lease) cut(at tick) {
	l.until = min(l.until, at)
	if l.slot != nil {
		l.slot.entry.hide()
		l.slot = nil
	}
	for _, k := range l.inputs {
		if *k.referredBy = k.next; k.next != nil {
			k.next.referredBy = k.referredBy
		}
	}
	l.inputs = nil
	for l.dependents != nil {
		l.dependents.dependent.cut(at) // which unlinks it
	}
}
