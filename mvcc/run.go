package mvcc

import (
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/record"
	"github.com/shoal/shoal/internal/rowbuf"
)

// prefetchBytes is the most of each row that a run asks for ahead of time. In a
// longer row, the processor sees by itself what comes next.
const prefetchBytes = 256

// copyRun is the fast path of a scan: up to most ordinary rows of one leaf, where
// the reader sees one version. It stops at anything else, and returns how many rows
// it has copied.
func (c *cursor) copyRun(out *rowbuf.Rows, most, sizeLimit int) (n int) {
	if c.width != 1 || c.few[0].version == 0 || c.few[0].entry == 0 {
		return 0
	}
	s, l, step := c.store, &c.few[0], c.direction()
	run, i := s.forest.Run(l.pos, c.reverse), 0
	goesOn := most > len(run)
	if most = min(most, len(run)); c.reverse {
		run, i = run[len(run)-most:], most-1
	} else {
		run = run[:most]
	}
	first := s.recs.At(l.entry)
	if !first.Has(record.Present) || !c.plain && !l.continuous || c.dated && !c.noted(l.expires) {
		return 0
	}
	if goesOn {
		s.forest.PrefetchParent(l.pos)
	}
	s.recs.Mem.PrefetchEach(run, step, min(first.Size(), prefetchBytes))
	if goesOn {
		s.forest.PrefetchBeside(l.pos, step)
	}
	// Only if the run's last row lies beyond the end must each be compared with it.
	bounded := !c.end.Top && !c.end.Bottom() && c.beyondEnd(s.recs.Key(run[most-1-i]))
	view, continuous, expires := s.recs.Mem.View(), l.continuous, l.expires
	for ; n < most && out.Size() < sizeLimit; n, i = n+1, i+step {
		entry := run[i]
		r := s.recs.At(entry)
		if !c.reverse {
			continuous = r.Has(record.Continuous)
		}
		if !r.Has(record.Present) || r.Form == record.Static || !continuous && !c.plain {
			break
		}
		row := s.recs.Row(entry, r)
		if bounded && c.beyondEnd(row[:r.KeyLen]) {
			break
		}
		if r.Has(record.Expiring) {
			before := s.gapExpires(l.version, entry)
			if !c.reverse {
				expires = before
			}
			if c.dated && !c.noted(expires) || !s.trustEntry(c.sight, entry) {
				break
			}
			expires = before
		}
		out.AppendJoined(row, int(r.KeyLen))
		continuous = r.Has(record.Continuous)
		if c.counts && s.order.MarksOnly() {
			view.Mark(entry)
		} else if c.counts {
			s.order.Touch(entry)
		}
	}
	if n > 0 {
		l.pos = l.pos.Skip((n - 1) * step)
		c.load(l)
		c.at = keyspan.Cut{Key: l.key, After: !c.reverse}
		c.advance(l)
	}
	return n
}

// noted reports whether a gap's deadline is no news. If it is, only the slow path
// can tell whether the read relies on that gap.
func (c *cursor) noted(expires Deadline) bool {
	return c.plain || !expires.Before(c.sight.Expires) && c.store.trust(c.sight, expires)
}
