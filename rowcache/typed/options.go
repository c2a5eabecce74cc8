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

func (s *schema[P, K, V]) decodeRefusal(m rowcache.Mutation, cause error) Refusal[P, K, V] {
	w := s.borrow()
	defer w.release()
	r := Refusal[P, K, V]{Op: m.Op, Err: cause}
	var err error
	switch m.Op {
	case rowcache.OpPut:
		r.Entry, err = s.decodeEntry(m.Partition, rowcache.Row{Key: m.Key, Value: m.Value})
	case rowcache.OpDelete:
		r.Partition, err = w.decodePartition(m.Partition)
		err = cmp.Or(err, w.key.Decode(&w.decoder, m.Key, &r.Key, &w.spare.Key))
	default:
		r.Partition, err = w.decodePartition(m.Partition)
	}
	if err != nil {
		r.Err = errors.Join(cause, err)
	}
	return r
}

// expired is the TTL of a row that cannot be decoded. Its reader gets the error, and the row is
// not worth keeping.
const expired time.Duration = -1

// untypedOptions returns the options of the table beneath.
func (s *schema[P, K, V]) untypedOptions(o Options[P, K, V]) rowcache.TableOptions {
	raw := rowcache.TableOptions{
		Source: o.Source, WriteBehind: o.WriteBehind, Backplane: o.Backplane,
		TTL: o.TTL, NotFoundTTL: o.NotFoundTTL, TTLJitter: o.TTLJitter, IdleTTL: o.IdleTTL, RefreshAfter: o.RefreshAfter, StaleIfError: o.StaleIfError,
	}
	if o.TTLOf != nil {
		raw.TTLOf = func(partition, key, value []byte) time.Duration {
			e, err := s.decodeEntry(partition, rowcache.Row{Key: key, Value: value})
			if err != nil {
				return expired
			}
			return o.TTLOf(e.Partition, e.Key, e.Value)
		}
	}
	if o.OnEvict != nil {
		raw.OnEvict = func(e rowcache.Eviction) {
			entry, err := s.decodeEntry(e.Partition, rowcache.Row{Key: e.Key, Value: e.Value})
			o.OnEvict(Eviction[P, K, V]{entry, e.Expired, err})
		}
	}
	if o.OnRefused != nil {
		raw.OnRefused = func(writes []rowcache.Mutation, cause error) {
			for _, m := range writes {
				o.OnRefused(s.decodeRefusal(m, cause))
			}
		}
	}
	return raw
}
