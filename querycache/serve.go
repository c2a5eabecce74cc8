package querycache

import "github.com/shoal/shoal/querycache/internal/intercept"

// serve answers a read that can be cached.
func (c *client) serve(call *intercept.Call, s *statement, p *plan) (intercept.Outcome, error) {
	rs, t := c.cache.results, c.cache.tracker
	c.key = append(c.key[:0], p.id[:]...)
	c.key = append(c.key, call.Shape())
	c.key = append(c.key, call.Arguments...)

	var found lookup
	c.result, found = rs.get(p, c.key, c.result)
	if found == absent && !c.cache.statements.seenBefore(s.hash, call.Arguments) {
		s.miss(debtFirstRead, t.Clock())
		c.time(s)
		return intercept.Harmless, nil
	}
	if found == absent || found == outdated {
		release := rs.claim(c.ctx, c.key)
		if release != nil {
			defer release()
		}
		// Another client may have stored it by now.
		c.result, found = rs.get(p, c.key, c.result)
	}
	switch {
	case found == unstorable:
		s.pass(notStorable)
	case found != valid:
		return intercept.Answered, c.fetch(call, s, p, found == outdated)
	case !t.Current() || !p.holds(t): // the wait or the analysis may have been long
		s.pass(feedBehind)
	default:
		s.hit()
		c.conn.Reply(c.result.response())
		return intercept.Answered, nil
	}
	return intercept.Harmless, nil
}
