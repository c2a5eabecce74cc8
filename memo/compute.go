package memo

import "context"

// compute runs the user's code, without the lock.
func (f *flight) compute(ctx context.Context) (contents, error) {
	m, s := f.memo, f.slot
	if err := ctx.Err(); err != nil {
		return contents{}, err
	}
	m.mu.Lock()
	s.query.counts.Computations++
	f.idle = 0
	m.mu.Unlock()

	started := m.now()
	value, err := s.entry.compute(ctx, &Reader{f})
	c := contents{value: value, cost: m.now() - started}

	m.mu.Lock()
	f.returned = true
	c.cost -= f.idle // the queries that it called have their own costs
	if f.record.volatile {
		// Another flight may have answered for this revision. If the view cannot move, its own answer is used.
		_ = m.catchUp(ctx, f.view)
	}
	old, r := s.contents, f.record
	m.mu.Unlock()

	if err != nil || f.tainted {
		return c, err
	}
	size, slotBytes := s.entry.measure(value)
	c.size = size
	r.bytes += slotBytes
	if old.value != nil && s.entry.equal(old.value, value) || old.value == nil && r.repeats(old.record) {
		r.stamp = old.record.stamp
	}
	return c, nil
}

// repeats reports whether two computations had the same inputs.
func (r *record) repeats(old *record) bool {
	return old != nil && old.digest == r.digest && !old.volatile && !r.volatile
}

// finish ends a flight, and wakes its waiters.
func (f *flight) finish(computed contents, err error) {
	m := f.memo
	defer close(f.done)
	m.mu.Lock()
	defer m.mu.Unlock()
	if f.abandoned {
		return
	}
	if f.answer.lease == nil { // or else it has validated the old record
		m.setAnswer(f, m.storeOutcome(f, computed, err))
	}
	m.makeRoom(f.slot.query)
	m.closeSnapshot(m.leave(f.view))
}

// storeOutcome stores what a computation has found, if that is of use to others.
func (m *Memo) storeOutcome(f *flight, c contents, err error) answer {
	s := f.slot
	r := f.record
	w := f.view
	now := m.now()
	if len(f.openScans) > 0 { // the ranges of unfinished scans are not recorded
		r.own.narrow(noValidity)
	}
	if r.volatile {
		r.own.narrow(w.revision.validity())
	}
	r.opened = w.opened
	if r.stamp == 0 {
		r.stamp = m.tick()
	}
	r.lease.narrow(r.own)
	a := answer{value: c.value, stamp: r.stamp, lease: r.lease, err: err, tainted: f.tainted}
	if f.tooOld != nil { // also if the query went on: a new snapshot will do better
		a.value, a.err = nil, f.tooOld
	}
	if a.err != nil || a.tainted || m.closed {
		m.release(r)
		return a
	}
	if first, found := w.volatileAnswer(s, now); found {
		m.release(r)
		return first
	}

	c.record = r
	old := s.record
	oldIsCurrent := old != nil && old.lease.current(now)
	switch {
	case oldIsCurrent && r.repeats(old):
		// Only the value was missing. Keep the old record, so that its dependents stay valid.
		c.record, a.stamp = old, old.stamp
		if old.lease.covers(w, now) {
			a.lease = old.lease
		}
		m.store(s, c)
		m.release(r)
	case old == nil || r.lease.current(now) || !oldIsCurrent && old.opened <= r.opened:
		c.pinned = r.volatile && r.own.until == forever
		m.store(s, c)
	default:
		m.release(r)
	}
	if r.volatile && (s.record == r && s.pinned || a.lease.covers(w, now)) {
		m.keepVolatile(w.revision, s, a)
	}
	return a
}

// setAnswer sets a flight's answer, and takes the flight off its slot.
func (m *Memo) setAnswer(f *flight, a answer) {
	f.answer, f.returned = a, true
	if now := m.now(); !a.lease.current(now) || !a.lease.covers(f.view, now) {
		f.view.answers[f.slot.entry] = a
	}
	f.detach()
}
