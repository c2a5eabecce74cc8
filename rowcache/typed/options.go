package typed

import (
	"cmp"
	"errors"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// Options configures a [Table]. The zero value is a plain cache. All but Codec are
// as in [rowcache.TableOptions].
type Options[P, K, V any] struct {
	// Codec encodes the values. See [Codec] for what nil means.
	Codec Codec[V]
	// Source sees keys as tuples of package key, and values as Codec encodes them.
	// For a SQL database, use [OpenSQL] instead.
	Source       rowcache.Source
	WriteBehind  bool
	OnRefused    func(Refusal[P, K, V]) // is called for each write of the batch
	TTL          time.Duration
	TTLOf        func(P, K, V) time.Duration // is given the value as a read would return it
	NotFoundTTL  time.Duration
	TTLJitter    float64
	IdleTTL      time.Duration
	RefreshAfter time.Duration
	StaleIfError time.Duration
	OnEvict      func(Eviction[P, K, V])
	Backplane    rowcache.Backplane
}

// An Eviction is a row that left the cache for lack of room, or expired.
type Eviction[P, K, V any] struct {
	Entry[P, K, V]
	Expired bool
	Err     error // why the row could not be decoded, in which case Entry is incomplete
}

// A Refusal is a write of a write-behind table that was given up, since its source has refused it
// or another write of its batch.
type Refusal[P, K, V any] struct {
	Entry[P, K, V] // with a Value only for a put, and with no Key for a range
	Op             rowcache.Op
	Err            error // the source's
}

// decodeWrite sets those parts of e that a write has.
func (t *core) decodeWrite(m rowcache.Mutation, e entryVars) error {
	if m.Op == rowcache.OpPut {
		return t.decodeEntry(rowcache.Entry{Partition: m.Partition, Key: m.Key, Value: m.Value}, e)
	}
	w := t.borrow()
	defer w.release()
	err := w.decodePartition(m.Partition, e.partition)
	if m.Op == rowcache.OpDelete {
		err = cmp.Or(err, w.decodeKey(m.Key, e.key))
	}
	return err
}

// expired is the TTL of a row that cannot be decoded. Its reader gets the error, and the row is
// not worth keeping.
const expired time.Duration = -1

// untypedOptions returns the options of the table beneath.
func untypedOptions[P, K, V any](t *core, o Options[P, K, V]) rowcache.TableOptions {
	raw := rowcache.TableOptions{
		Source: o.Source, WriteBehind: o.WriteBehind, Backplane: o.Backplane,
		TTL: o.TTL, NotFoundTTL: o.NotFoundTTL, TTLJitter: o.TTLJitter, IdleTTL: o.IdleTTL, RefreshAfter: o.RefreshAfter, StaleIfError: o.StaleIfError,
	}
	if o.TTLOf != nil {
		raw.TTLOf = func(partition, key, value []byte) time.Duration {
			var e Entry[P, K, V]
			if t.decodeEntry(rowcache.Entry{Partition: partition, Key: key, Value: value}, e.vars()) != nil {
				return expired
			}
			return o.TTLOf(e.Partition, e.Key, e.Value)
		}
	}
	if o.OnEvict != nil {
		raw.OnEvict = func(e rowcache.Eviction) {
			var entry Entry[P, K, V]
			err := t.decodeEntry(e.Entry, entry.vars())
			o.OnEvict(Eviction[P, K, V]{entry, e.Expired, err})
		}
	}
	if o.OnRefused != nil {
		raw.OnRefused = func(writes []rowcache.Mutation, cause error) {
			for _, m := range writes {
				r := Refusal[P, K, V]{Op: m.Op, Err: cause}
				if err := t.decodeWrite(m, r.vars()); err != nil {
					r.Err = errors.Join(cause, err)
				}
				o.OnRefused(r)
			}
		}
	}
	return raw
}
