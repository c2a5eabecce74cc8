package pglog

import (
	"context"
	"fmt"
	"time"
)

// requestProgress asks the server to flush its WAL and to report its position, if a
// round is overdue. It returns when to call it again.
func (a *applier) requestProgress(ctx context.Context) (next time.Time, err error) {
	_, position := a.stream.backlog.peek()
	now, flush := time.Now(), false
	ping := a.pinged.Add(a.log.options.heartbeat())
	next = ping
	for _, r := range a.rounds {
		switch {
		case r.end <= position:
		case now.Before(r.due):
			next = earlier(next, r.due)
		default:
			flush = flush || !r.flushed && r.end > a.flushed
			// A sender that is busy with the WAL of other databases reports only when pinged.
			ping = earlier(ping, a.pinged.Add(pollAfter(a.pinged.Sub(r.due))))
		}
	}
	if flush {
		// This is the smallest commit that puts all the WAL on disk.
		if _, err := a.control.Exec(ctx, "SELECT "+emitMessage+"(true, 'shoal', ''::text)"); err != nil {
			return next, fmt.Errorf("flushing the WAL: %w", err)
		}
		a.flushed = a.last.end
	}
	if now.Before(ping) {
		return earlier(next, ping), nil
	}
	a.pinged = now
	return now.Add(shortestPoll), a.stream.confirm(ctx, true)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
