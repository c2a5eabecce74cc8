package memo

import (
	"math"
	"time"
)

// A tick orders the events of a Memo: changes begin and end, and snapshots open.
type tick int64

// A moment is a time, by a Memo's clock.
type moment = time.Duration

const (
	forever tick   = math.MaxInt64
	never   moment = math.MaxInt64
)

// A validity is the interval in which a value is known to be right.
type validity struct {
	from     tick // the end of the last earlier change to what it read
	until    tick // the beginning of the first later one
	revision tick // if it depends on a volatile query, when the revision began
	expires  moment
}

var (
	always = validity{until: forever, expires: never}
	// noValidity is for a read that a snapshot may have made on either side of a change.
	noValidity = validity{expires: never}
)

func (v *validity) narrow(o validity) {
	v.from, v.until = max(v.from, o.from), min(v.until, o.until)
	v.revision, v.expires = max(v.revision, o.revision), min(v.expires, o.expires)
}

func (v *validity) current(now moment) bool { return v.until == forever && now < v.expires }

func (v *validity) covers(w *view, now moment) bool {
	return !w.readsThrough && v.from < w.opening && v.revision < w.opened && w.opened < v.until && now < v.expires
}

// A lease is the validity of a value and of all the queries beneath it. While until is
// forever, the first change to any of their reads revokes it. That is final: a value
// that proves right after all gets a new lease.
type lease struct {
	validity
	slot       *slot   // whose hits depend on it, if any do
	inputs     []*link // to the leases that it depends on
	dependents *link   // the head of the list of links from the leases that depend on it
}

type link struct {
	dependent  *lease
	next       *link
	referredBy **link
}

func (l *lease) dependOn(input *lease) {
	l.narrow(input.validity)
	if l.until != forever {
		return
	}
	k := &link{dependent: l, next: input.dependents, referredBy: &input.dependents}
	if k.next != nil {
		k.next.referredBy = &k.next
	}
	input.dependents = k
	l.inputs = append(l.inputs, k)
}

// revoke ends the lease, and all that depend on it.
func (l *lease) revoke(at tick) {
	l.until = min(l.until, at)
	if l.slot != nil {
		l.slot.entry.unpublish()
		l.slot = nil
	}
	for _, k := range l.inputs {
		*k.referredBy = k.next
		if k.next != nil {
			k.next.referredBy = k.referredBy
		}
	}
	l.inputs = nil
	for l.dependents != nil {
		l.dependents.dependent.revoke(at) // which unlinks it
	}
}
