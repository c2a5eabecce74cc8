package extension

import (
	"context"
	"errors"
	"hash/fnv"
	"reflect"
	"time"
)

// A Backplane carries invalidations between the caches of a fleet.
type Backplane interface {
	// Name is what a cache's Stats call it.
	Name() string
	// Join tells a member of all that is sent from now on, its own invalidations too. It calls
	// the member's TrustUntil before it returns.
	Join(Member) (leave func(), err error)
	// Send queues an invalidation. It waits for nothing, and keeps none of its bytes.
	Send(Invalidation)
	// Flush waits, for a bounded time, until all that was sent before it is acknowledged. Its
	// error is [ErrNotPublished].
	Flush(ctx context.Context) error
	// Lag returns the age of the latest moment up to which the members have had everything.
	Lag() time.Duration
}

// ErrNotPublished is package rowcache's.
var ErrNotPublished = errors.New("rowcache: the change is made, but other instances may not have been told")

// A Member is a cache, as its backplane sees it. Calls of Apply and Gap do not overlap.
type Member interface {
	// Apply forgets the rows of one message, and keeps none of its bytes. Its error is only a warning.
	Apply([]Invalidation) error
	// Gap forgets all rows, since a message was lost.
	Gap()
	// TrustUntil makes reads go through from a time on, until it is called again. It waits for
	// nothing, and its calls must not overlap.
	TrustUntil(time.Time)
}

// An Invalidation says that rows of a relation have changed. A table over that relation that is
// not among Tables, by name and schema, must forget all its rows.
type Invalidation struct {
	// Relation is the SQL table, or else the name of the cache's table.
	Relation string
	Sender   Sender
	Tables   []StaleTable
}

// A Sender distinguishes the sources in one process, whose tables need not hear of their own
// changes. It is zero for any other.
type Sender uint64

// A StaleTable has all that one table must forget, which may be nothing.
type StaleTable struct {
	Name   string
	Schema KeySchema
	Keys   []StaleKeys
}

// A KeySchema is a digest of what the bytes of a table's keys mean.
type KeySchema uint64

// KeySchemaOf digests the KeySchema of a table's options, and the Layout of its [Path].
func KeySchemaOf(keys, layout string) KeySchema {
	if layout != "" {
		keys += "\x00" + layout
	}
	sum := fnv.New64a()
	_, _ = sum.Write([]byte(keys)) // a hash takes all
	return KeySchema(sum.Sum64())
}

// StaleKeys names some rows.
type StaleKeys struct {
	Kind           StaleKind
	Partition, Key []byte
	End            []byte
}

// A StaleKind says how [StaleKeys] names its rows.
type StaleKind uint8

// The kinds. Their values are part of the format of messages.
const (
	StaleRow   StaleKind = iota + 1 // Partition and Key
	StaleRange                      // [Key, End) of Partition
	// StaleIdentity is the row whose identity is Key, wherever it is. An End that is not empty says
	// that the message also names each address at which the database had the row.
	StaleIdentity
)

// A BackplaneProvider is a [BackplaneHook], or whatever embeds one.
type BackplaneProvider interface{ backplane() Backplane }

// A BackplaneHook returns a backplane. The type that embeds it gains no exported method.
type BackplaneHook func() Backplane

func (h BackplaneHook) backplane() Backplane {
	if h == nil {
		return nil
	}
	return h()
}

// BackplaneOf returns nil if p is nil, a nil pointer, or was never opened.
func BackplaneOf(p BackplaneProvider) Backplane {
	if v := reflect.ValueOf(p); p == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil
	}
	return p.backplane()
}
