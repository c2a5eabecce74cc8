// Package bounded has the two structures by which the query cache remembers statements in a fixed
// amount of memory, however many there are.
package bounded

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"
)

// A Map drops the entries that were not read lately once their sizes pass a limit. Reads take no lock.
type Map[K comparable, V any] struct {
	entries *xsync.MapOf[K, *entry[V]]
	limit   int

	mu   sync.Mutex
	size int
}

type entry[V any] struct {
	value V
	size  int
	read  atomic.Bool // since the last sweep
}

// NewMap returns an empty map.
func NewMap[K comparable, V any](limit int) *Map[K, V] {
	return &Map[K, V]{entries: xsync.NewMapOf[K, *entry[V]](), limit: limit}
}

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(key K) (value V) {
	e, ok := m.entries.Load(key)
	if !ok {
		return value
	}
	if !e.read.Load() {
		e.read.Store(true)
	}
	return e.value
}

// Put sets the value of a key.
func (m *Map[K, V]) Put(key K, value V, size int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.put(key, value, size)
}

// Add sets the value of a key that has none, and returns the key's value.
func (m *Map[K, V]) Add(key K, value V, size int) V {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e, ok := m.entries.Load(key); ok {
		return e.value
	}
	m.put(key, value, size)
	return value
}

func (m *Map[K, V]) put(key K, value V, size int) {
	if m.size+size > m.limit {
		m.sweep(min(m.limit-size, m.limit/8*7))
	}
	if old, replaced := m.entries.LoadAndStore(key, &entry[V]{value: value, size: size}); replaced {
		m.size -= old.size
	}
	m.size += size
}

// sweep drops every entry that was not read since the last sweep, and then others, down to a size.
func (m *Map[K, V]) sweep(target int) {
	drop := func(key K, e *entry[V]) {
		m.entries.Delete(key)
		m.size -= e.size
	}
	m.entries.Range(func(key K, e *entry[V]) bool {
		if !e.read.Swap(false) {
			drop(key, e)
		}
		return true
	})
	m.entries.Range(func(key K, e *entry[V]) bool {
		if m.size > target {
			drop(key, e)
		}
		return m.size > target
	})
}

// Values yields the values in no order, and does not count as reading them.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.entries.Range(func(_ K, e *entry[V]) bool { return yield(e.value) })
	}
}

// A Doorkeeper tells whether a hash was seen lately. Each hash has one slot, which a later one may take.
type Doorkeeper []atomic.Uint32

// Seen notes a hash, and reports whether it was there already.
func (d Doorkeeper) Seen(hash uint64) bool {
	slot := &d[uint32(hash)%uint32(len(d))]
	mark := uint32(hash>>32) | 1
	return slot.Load() == mark || slot.Swap(mark) == mark
}
