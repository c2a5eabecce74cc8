package querycache

import (
	"slices"
	"strconv"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/analysis"
	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/keys"
)

// serve answers a read that can be cached.
func (c *client) serve(call *intercept.Call, s *statement, p *plan) (intercept.Outcome, error) {
	rs, t := c.cache.results, c.cache.tracker
	c.key = append(c.key[:0], p.id[:]...)
	c.key = append(c.key, call.Shape())
	c.key = append(c.key, call.Arguments...)

	response, found := rs.get(p, c.key, &c.row)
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
		response, found = rs.get(p, c.key, &c.row)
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
		c.conn.Reply(response)
		return intercept.Answered, nil
	}
	return intercept.Harmless, nil
}

// fetch answers a read from the database, and stores the result with its keys.
func (c *client) fetch(call *intercept.Call, s *statement, p *plan, again bool) error {
	t := c.cache.tracker
	since := t.Now()

	// A pooler or a reload of the server's configuration can change a session with no statement.
	var found session
	steps := []intercept.Step{readSession(&found, t)}
	var visible string
	if p.visibility != nil {
		steps = append(steps, readText(p.visibility, &visible))
	}
	collected := collector{keys: p.keys}
	if p.companion != nil {
		steps = append(steps, intercept.Step{Statement: p.companion, Arguments: call.Arguments.WithTextResult(), Row: collected.add})
	}
	untimed := s.timed.Load() == 0
	if p.companion == nil || untimed { // the companion's time is no saving
		c.time(s)
	}
	response, err := c.conn.Fetch(p.own, maxResponse, steps...)
	weight := p.weight(len(collected.hashes))
	if untimed {
		s.nanos.Store(s.nanos.Load() / weight)
	}

	debt := int64(debtStore)
	switch {
	case err != nil:
		debt = debtWasted
	case found.key != c.session.key || found.refusal != nil || visible != p.visible:
		c.session.expires = 0
		c.conn.ForgetOwn()
	case !c.store(s, since, &collected, response) || again:
		debt = debtWasted * weight
	}
	s.miss(debt, t.Clock())
	return err
}

func (c *client) store(s *statement, since journal.Seq, collected *collector, response []byte) bool {
	if response == nil {
		return c.cache.results.put(c.key, nil)
	}
	overflow := collected.malformed || len(collected.hashes) > analysis.MaxKeys
	if overflow {
		s.overflows.Add(1)
	}
	slices.Sort(collected.hashes)
	c.row = appendResult(c.row[:0], since, slices.Compact(collected.hashes), overflow, response)
	return c.cache.results.put(c.key, c.row)
}

// A collector hashes the rows of a companion.
type collector struct {
	keys      []*keys.Key
	hashes    []journal.Hash
	malformed bool
}

func (c *collector) add(values [][]byte) {
	position, _ := strconv.Atoi(string(values[0])) // a constant of the companion
	h, ok := c.keys[position].OfText(values[1:])
	c.hashes = append(c.hashes, h)
	c.malformed = c.malformed || !ok
}
