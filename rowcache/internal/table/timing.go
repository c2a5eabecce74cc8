package table

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/mvcc"
)

// The lives of a table that may never be told of a change, unless its options give others.
const (
	DefaultTTL         = 5 * time.Minute
	DefaultNotFoundTTL = time.Minute
)

// A Timing is the settings of a table that go by the clock. Zero turns each off, or asks for its default.
type Timing struct {
	TTL, NotFoundTTL, IdleTTL  time.Duration
	RefreshAfter, StaleIfError time.Duration
	Jitter                     float64
}

// An Origin is where a table's rows come from. It decides what expires by default.
type Origin uint8

const (
	// NoSource is the origin of a plain cache.
	NoSource Origin = iota
	// Reported is a source whose changes all reach the cache, by its writes or by a feed.
	Reported
	// Loader is a map's loader. Programs report the values that they change, but seldom the keys
	// that they create, so "not found" expires.
	Loader
	// Shared is a source that others write to, who may not tell the cache. Everything expires.
	Shared
)

// Check returns what is wrong with the settings.
func (t Timing) Check(hasSource bool) error {
	switch {
	case t.TTL < 0 || t.RefreshAfter < 0:
		return fmt.Errorf("TTL is %v and RefreshAfter %v, and neither may be negative", t.TTL, t.RefreshAfter)
	case t.NotFoundTTL < 0 || t.IdleTTL < 0 || t.StaleIfError < 0:
		return fmt.Errorf("NotFoundTTL is %v, IdleTTL %v and StaleIfError %v, and none may be negative", t.NotFoundTTL, t.IdleTTL, t.StaleIfError)
	case !(0 <= t.Jitter && t.Jitter < 1):
		return fmt.Errorf("TTLJitter is %v, and must be a share from 0 to below 1", t.Jitter)
	case t.RefreshAfter > 0 && !hasSource:
		return errors.New("RefreshAfter needs a source")
	case t.TTL > 0 && t.RefreshAfter >= t.TTL:
		return fmt.Errorf("RefreshAfter is %v, and needs a longer TTL than %v, or none", t.RefreshAfter, t.TTL)
	case t.TTL > 0 && float64(t.RefreshAfter) > float64(t.TTL)*(1-t.Jitter):
		return fmt.Errorf("RefreshAfter is %v, and a TTLJitter of %v may cut the TTL of %v below that", t.RefreshAfter, t.Jitter, t.TTL)
	}
	return nil
}

// inForce fills in the defaults. In its result, a TTL of zero means for ever.
func (t Timing) inForce(origin Origin) Timing {
	if t.TTL == 0 && origin >= Loader {
		t.NotFoundTTL = cmp.Or(t.NotFoundTTL, DefaultNotFoundTTL)
	}
	if t.TTL == 0 && origin == Shared {
		// Even after jitter, a row must last until its refresh is due.
		t.TTL = DefaultTTL + time.Duration(min(float64(t.RefreshAfter)/(1-t.Jitter), float64(mvcc.Forever)))
	}
	if endless(t.TTL) {
		t.TTL = 0
	}
	if t.TTL == 0 && origin != NoSource && endless(t.NotFoundTTL) {
		t.NotFoundTTL = 0 // so that the table stores no deadlines
	}
	return t
}

// dated reports whether a table with a source needs a deadline on all that it holds.
func (t Timing) dated() bool { return t.TTL|t.NotFoundTTL|t.IdleTTL|t.RefreshAfter != 0 }

// endless reports whether a life is none, or too long to count.
func endless(life time.Duration) bool { return mvcc.Never(mvcc.Deadline(life)) }
