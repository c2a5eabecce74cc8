package memo

import "time"

// A revision is the time in which a volatile query has one value for each key.
type revision struct {
	began, ended tick
	answers      map[entry]answer // for its views, which may outlast it; nil until it has had a view
	timer        *time.Timer      // ends it; nil until it has an answer
}

func (r *revision) validity() validity {
	return validity{until: r.ended, revision: r.began, expires: never}
}

// Advance begins a new revision, in which volatile queries are computed again. So does each change
// to a table that a query has read, and [Options.VolatileTTL].
func (m *Memo) Advance() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
}

func (m *Memo) advance() {
	old, now := m.revision, m.tick()
	if old.answers == nil {
		old.began = now // spares a write the allocation
		return
	}
	old.ended = now
	m.revision = &revision{began: now, ended: forever}
	if old.timer != nil {
		old.timer.Stop()
	}
	pinned := m.pinned
	m.pinned = nil
	for s := range pinned {
		if c := s.contents; c.pinned { // or else it was swept with a dependent
			c.pinned = false
			c.record.markStale(now)
			m.set(s, c)
			m.sweep(s)
		}
	}
	for s := range pinned {
		m.makeRoom(s.query)
	}
}

// keepVolatile makes an answer the only one of its slot in a revision.
func (m *Memo) keepVolatile(r *revision, s *slot, a answer) {
	r.answers[s.entry] = a
	if r.timer != nil || r != m.revision || m.options.VolatileTTL == Unlimited {
		return
	}
	r.timer = time.AfterFunc(m.options.VolatileTTL, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if r == m.revision {
			m.advance()
		}
	})
}
