package table

import (
	"cmp"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
)

// A Lifetime says how long a table keeps its rows, and its knowledge that a key has none.
// A life is a duration up to [mvcc.Forever], or zero for no deadline, or [Spent].
type Lifetime struct {
	Timing        // in force
	Given  Timing // in the table's options
	Aging  mvcc.Aging
	// TTLOf is the user's function, or nil. It must not run as a shard's owner.
	TTLOf func(partition, key, value []byte) time.Duration

	row, absence time.Duration
	salt         uint64
}

// Spent is the life of a row that has expired when it is stored.
const Spent = mvcc.Forever + 1

// NewLifetime returns the lifetime for settings that have passed [Timing.Check].
func NewLifetime(given Timing, origin Origin, ttlOf func(partition, key, value []byte) time.Duration) Lifetime {
	t, mirrored := given.inForce(origin), origin != NoSource
	l := Lifetime{Timing: t, Given: given, TTLOf: ttlOf, row: t.TTL, absence: min(t.NotFoundTTL, mvcc.Forever)}
	if l.row == 0 && (t.IdleTTL > 0 || mirrored && t.dated()) {
		l.row = mvcc.Forever
	}
	if l.absence == 0 && mirrored {
		l.absence = l.row
	}
	l.Aging.Idle = min(t.IdleTTL, mvcc.Forever)
	if t.RefreshAfter > 0 {
		l.Aging.Window = max(l.absence-t.RefreshAfter, 0)
	}
	if !invariants.Enabled { // a simulation must repeat
		l.salt = rand.Uint64()
	}
	return l
}

// Kind returns how the shards store the table.
func (l *Lifetime) Kind(mirrored bool) mvcc.Kind {
	switch {
	case !mirrored:
		return mvcc.Plain
	case l.dated():
		return mvcc.Dated
	}
	return mvcc.Mirrored
}

// Grace returns how long after its deadline a row may stand in for a failing source.
func (l *Lifetime) Grace() time.Duration { return min(l.StaleIfError, mvcc.Forever) }

// Timed reports whether the table's loads depend on the clock.
func (l *Lifetime) Timed() bool { return l.row|l.absence != 0 || l.TTLOf != nil }

// Shortest returns a life that no loaded row or absent key falls short of, or zero.
func (l *Lifetime) Shortest() time.Duration {
	if l.TTLOf != nil {
		return Spent
	}
	life := time.Duration(mvcc.Deadline(l.row).OrSooner(mvcc.Deadline(l.absence)))
	return life - time.Duration(float64(life)*l.Jitter)
}

// shorten spreads lives by key. It never lengthens one, so a TTL stays a bound on staleness.
func (l *Lifetime) shorten(life time.Duration, partition, key []byte) time.Duration {
	if l.Jitter == 0 || life >= mvcc.Forever {
		return life
	}
	const odd = 0x9E3779B97F4A7C15
	hash := ((xxhash.Sum64(partition)^l.salt)*odd + xxhash.Sum64(key)) * odd
	return life - time.Duration(float64(life)*l.Jitter*float64(hash>>32)/(1<<32))
}

// OfRows returns the life of the rows from a key on, unless TTLOf says otherwise.
func (l *Lifetime) OfRows(partition, key []byte) time.Duration {
	return l.shorten(l.row, partition, key)
}

// OfAbsence returns the life of the knowledge that a key, or a range from it, has no row.
func (l *Lifetime) OfAbsence(partition, key []byte) time.Duration {
	if l.Aging.Window > 0 { // its refresh is timed from its deadline
		return l.absence
	}
	return l.shorten(l.absence, partition, key)
}

// OfRow returns the life of a row that is written or loaded.
func (l *Lifetime) OfRow(partition, key, value []byte) time.Duration {
	if l.TTLOf == nil && l.Jitter == 0 {
		return l.row
	}
	return l.varied(partition, key, value)
}

var rowCopies = sync.Pool{New: func() any { return new([]byte) }}

func (l *Lifetime) varied(partition, key, value []byte) time.Duration {
	if l.TTLOf == nil {
		return l.OfRows(partition, key)
	}
	life := l.callTTLOf(partition, key, value)
	if life == 0 && !endless(l.Given.TTL) {
		life = l.Given.TTL
	}
	if life <= 0 {
		return Spent
	}
	return l.shorten(min(life, mvcc.Forever), partition, key)
}

// callTTLOf returns a negative life, which means expired, if TTLOf panics.
func (l *Lifetime) callTTLOf(partition, key, value []byte) (life time.Duration) {
	const pooledBytes = 256 << 10
	life = -1
	defer call.LogPanic("TTLOf")
	// With a copy, no writer's slices escape to the heap, in any table.
	b := rowCopies.Get().(*[]byte)
	*b = append(append(append((*b)[:0], partition...), key...), value...)
	p, k := len(partition), len(partition)+len(key)
	life = l.TTLOf((*b)[:p:p], (*b)[p:k:k], (*b)[k:])
	if cap(*b) <= pooledBytes {
		rowCopies.Put(b)
	}
	return life
}

// Deadline returns when a life that starts now ends.
func Deadline(now mvcc.Deadline, life time.Duration) mvcc.Deadline {
	switch life {
	case 0:
		return 0
	case Spent:
		return now
	}
	return now + mvcc.Deadline(life)
}

// Options returns the deadlines of what is stored now with a life.
func (l *Lifetime) Options(now mvcc.Deadline, life time.Duration) (o mvcc.WriteOptions) {
	o.Expires = Deadline(now, life)
	if l.RefreshAfter > 0 {
		o.Refresh = now + mvcc.Deadline(l.RefreshAfter)
	}
	if l.IdleTTL > 0 {
		o.Idle = mvcc.IdleDeadline(now, l.Aging.Idle)
	}
	return o
}

// Restored returns the deadlines of a row that was saved some time ago with a life, or reports
// that the row has expired. A negative age is unknown. It may call the user's code.
func (l *Lifetime) Restored(now mvcc.Deadline, age, saved time.Duration, partition, key, value []byte) (_ mvcc.WriteOptions, alive bool) {
	life := l.OfRow(partition, key, value)
	if life == Spent {
		return mvcc.WriteOptions{}, false
	}
	if saved == 0 && endless(life) && l.IdleTTL == 0 {
		return l.Options(now, life), true
	}
	switch {
	case saved > 0 && l.TTLOf != nil:
		// TTLOf may go by a deadline in the value, and has then counted the age itself.
		life = min(saved-age, life)
	case saved > 0:
		life = min(saved, cmp.Or(l.row, mvcc.Forever)) - age // the saved life has had its jitter
	case !endless(life):
		life -= age
	}
	if age < 0 || life <= 0 || l.IdleTTL > 0 && age >= l.IdleTTL {
		return mvcc.WriteOptions{}, false
	}
	o := l.Options(now, life)
	if o.Idle != 0 {
		o.Idle -= mvcc.Deadline(age)
	}
	return o, true
}
