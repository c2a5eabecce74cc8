// Package snapshot places snapshots among the writes, in the cache and in its sources.
//
// In the cache, a [Manager] keeps a snapshot from opening while a write of several steps
// is being applied. That wait involves no source.
//
// In a source, a write first makes sure that each open snapshot has a source snapshot
// from before it: see [Source]. A shard's [ChangeLog] tells a snapshot which keys it must
// read from there.
package snapshot

import (
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
)

// A Manager opens snapshots between the writes of several steps. Its lock is a leaf, but
// for what an opener's function takes.
type Manager struct {
	*mvcc.Timeline
	phase atomic.Uint64 // odd while writes hold snapshots off; changes under mu

	mu      sync.Mutex
	changed sync.Cond
	writers int // that hold snapshots off
	waiting int // snapshots that wait for them, and hold further writers off
}

// NewManager returns a manager with a new timeline.
func NewManager() *Manager {
	m := &Manager{Timeline: mvcc.NewTimeline(sealed.Token{})}
	m.changed.L = &m.mu
	return m
}

// HoldOff keeps snapshots from opening until [Manager.Allow]. Calls must not nest.
func (m *Manager) HoldOff() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.waiting > 0 {
		m.changed.Wait()
	}
	m.writers++
	if m.writers == 1 {
		m.phase.Add(1)
	}
}

// Allow ends a [Manager.HoldOff].
func (m *Manager) Allow() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.writers--
	if m.writers == 0 {
		m.phase.Add(1)
		m.changed.Broadcast()
	}
}

// Between runs open at a time when no write holds snapshots off. It first tries with no
// lock. If such a write came meanwhile, it calls undo, and open again.
func (m *Manager) Between(open, undo func()) {
	if phase := m.phase.Load(); phase%2 == 0 {
		open()
		if m.phase.Load() == phase {
			return
		}
		undo()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.waiting++; m.writers > 0; {
		m.changed.Wait()
	}
	m.waiting--
	if m.waiting == 0 {
		m.changed.Broadcast()
	}
	open()
}
