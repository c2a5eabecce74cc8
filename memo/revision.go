package memo

import "time"

// A revision is the time in which a volatile query has one value for each key.
type revision struct {
	began, ended tick
	// The answers outlast the revision for as long as any of its views is open.
	answers answers
	views   int
	timer   *time.Timer // ends it; nil until it has an answer
}

func newRevision(at tick) *revision { return &revision{began: at, ended: forever} }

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
	if old.views == 0 && len(old.answers) == 0 {
		old.began = now // spares a write the allocation
		return
	}
	old.ended, m.revision = now, newRevision(now)
	if old.timer != nil {
		old.timer.Stop()
	}
	for s := range old.answers {
		if c := s.contents; c.pinned {
			c.pinned = false
			c.record.markStale(now)
			m.set(s, c)
			m.sweep(s)
		}
	}
	for s := range old.answers {
		m.makeRoom(s.query)
	}
	m.releaseRevision(old)
}

// keepVolatile makes an answer the only one of its slot in a revision.
func (m *Memo) keepVolatile(r *revision, s *slot, a answer) {
	r.answers.put(s, a)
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

// joinRevision puts a view in the present revision.
func (m *Memo) joinRevision(w *view) {
	if w.revision == m.revision {
		return
	}
	for e := w.running.Front(); e != nil && w.revision != nil; e = e.Next() {
		e.Value.(*flight).leftRevision = true
	}
	m.leaveRevision(w)
	w.revision = m.revision
	w.revision.views++
}

func (m *Memo) leaveRevision(w *view) {
	if w.revision != nil {
		w.revision.views--
		m.releaseRevision(w.revision)
	}
}

func (m *Memo) releaseRevision(r *revision) {
	if r.ended != forever && r.views == 0 {
		r.answers.clear(m)
	}
}
