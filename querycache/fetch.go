package querycache

import (
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/keyset"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

// fetch answers a read from the database, and stores the result with its keys. If again is set, the
// client has the outdated result.
func (c *client) fetch(call *intercept.Call, s *statement, p *plan, again bool) error {
	t := c.cache.tracker
	since, nextCheck := t.Now(), t.NextCheck()

	var steps []intercept.Step
	found := c.session
	if found.pooled { // another client of the pooler may have changed it
		steps = append(steps, c.readSession(&found))
	}
	var guarded guard
	steps = append(steps, intercept.Step{Statement: p.guard, Row: guarded.read})
	prepared := p.prepared.Load()
	keys, known := c.knownKeys(p, since, again)
	if !known {
		steps = append(steps, intercept.Step{Statement: prepared.companion, Arguments: call.Arguments.WithTextResult(), Row: keys.Add})
	}
	untimed := s.timed.Load() == 0
	if known || untimed { // a time that includes the companion would overstate what a hit saves
		c.time(s)
	}
	fetched, err := c.conn.Fetch(prepared.own, maxResponse, steps)
	weight := int64(1)
	if !known {
		weight = p.weight(keys.Len())
	}
	if untimed {
		s.nanos.Store(s.nanos.Load() / weight)
	}
	until := tracker.Never
	if !guarded.activity.SameCatalog(fetched.After) {
		// The statement may have used an object that was created after the guard ran. If that is dropped before the
		// next check of the catalog, no check sees it. So the result expires at that check, and the statement is
		// prepared again.
		until = nextCheck
		p.prepareAnew()
	}

	reloaded := fetched.Response != nil && fetched.After.Configured != found.configured
	debt := int64(debtStore)
	switch {
	case err != nil:
		debt = debtWasted
	case found.key != c.session.key || guarded.meaning != p.meaning || reloaded:
		p.ended.Store(true) // the server may go on using the statement that it has just prepared under other names or settings
		c.session.expires = 0
	case found.refusal != nil:
		c.session.expires = 0
	case !c.store(s, since, until, keys, fetched.Response) || again:
		debt = debtWasted * weight
	}
	s.miss(debt, t.Clock())
	return err
}

// knownKeys returns a result's keys as they are at some time, or else an empty set for the companion to
// fill. It returns nil for a result that depends on whole tables. One that had too many keys goes on
// doing so, since each miss would otherwise list thousands of rows in vain.
func (c *client) knownKeys(p *plan, now journal.Seq, again bool) (_ *keyset.Set, known bool) {
	if p.shape == nil || again && len(c.result.keys()) == 0 {
		return nil, true
	}
	if again {
		keys := p.shape.Decode(c.result.keys())
		if keys.Advance(c.result.since(), now) {
			return keys, true
		}
	}
	return p.shape.New(), false
}

func (c *client) store(s *statement, since journal.Seq, until tracker.Check, keys *keyset.Set, response []byte) bool {
	if response == nil {
		return c.cache.results.put(c.key, nil)
	}
	if keys != nil && !keys.Complete() {
		s.overflows.Add(1)
		keys = nil
	}
	c.result = newResult(c.result, since, until, keys, response)
	return c.cache.results.put(c.key, c.result)
}
