package memo

import "context"

// validate tries to answer from the slot's record. That is valid if the rows that it
// read are unchanged, and the queries that it called still give the same values. It
// calls them in the old order, so it runs only those that a computation would run.
func (f *flight) validate(ctx context.Context) bool {
	m, s, w := f.memo, f.slot, f.view
	m.mu.Lock()
	defer m.mu.Unlock()
	old := s.contents
	holds := func() bool {
		return !f.abandoned && old.record != nil && s.record == old.record && old.record.own.covers(w, m.now()) &&
			(old.value != nil || f.need == stampOnly)
	}
	if !holds() || old.record.stalled {
		return false
	}
	for _, e := range old.record.edges {
		if a := f.askAgain(ctx, e); f.tainted || a.stamp != e.stamp || !holds() {
			old.record.stalled = old.record.stalled || f.abandoned
			m.release(f.record)
			f.attempt = attempt{record: newRecord(s)}
			return false
		}
	}

	r, renewed := old.record, f.record.lease
	renewed.narrow(r.own)
	a := answer{value: old.value, stamp: r.stamp, lease: renewed}
	switch now := m.now(); {
	case r.lease.current(now) && r.lease.covers(w, now):
		a.lease = r.lease
	case renewed.current(now):
		r.lease, f.record.lease = renewed, r.lease
		f.record.lease.slot = nil
		m.set(s, s.contents)
	}
	if f.need == valueToo {
		s.query.touch(s)
	}
	if r.volatile && a.value != nil {
		m.keepVolatile(w.revision, s, a)
	}
	m.release(f.record)
	m.setAnswer(f, a)
	return true
}

// askAgain repeats a recorded call with its original timeout, since the query may have a fallback for a
// call that times out.
func (f *flight) askAgain(ctx context.Context, e edge) answer {
	if e.timeout != never {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, e.timeout)
		defer cancel()
	}
	return f.ask(ctx, e.slot, stampOnly)
}
