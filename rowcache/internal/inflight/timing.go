package inflight

import (
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A timing is the deadlines of a load. The owner reads only freshUntil before the source has answered.
type timing struct {
	options    mvcc.WriteOptions // Expires is that of its gaps and absent keys
	rows       mvcc.RowDeadlines
	soonestRow mvcc.Deadline
	freshUntil mvcc.Deadline // it takes no reader after that
}

// startTiming runs the table's TTLs from before the source is asked, so that they bound staleness.
func (l *Load) startTiming(now mvcc.Deadline) {
	t, p := l.Page.Table, &l.Page
	l.Began, l.options = now, t.Options(now, t.OfAbsence(p.Partition, p.Span.Start))
	l.options.Stale = now + mvcc.Deadline(t.Aging.Window)
	l.rows.All = table.Deadline(now, t.OfRows(p.Partition, p.Span.Start))
	l.soonestRow, l.freshUntil = l.rows.All, l.rows.All.OrSooner(l.options.Expires)
}

// finishTiming sets the deadlines that depend on the source's answer. It may call the user's code.
func (l *Load) finishTiming() {
	t, p := l.Page.Table, &l.Page
	if t.IdleTTL > 0 { // the rows are read now
		l.options.Idle = mvcc.IdleDeadline(l.tracker.group.snapshots.Clock(), t.Aging.Idle)
	}
	if t.TTLOf == nil {
		return
	}
	l.soonestRow = 0
	if p.Rows.Len() > 1 {
		l.rows.ByKey = make(map[string]mvcc.Deadline, p.Rows.Len())
	}
	for i := range p.Rows.Len() {
		key, value := p.Rows.At(i)
		l.rows.All = table.Deadline(l.Began, t.OfRow(p.Partition, key, value))
		l.soonestRow = l.soonestRow.OrSooner(l.rows.All)
		if l.rows.ByKey != nil {
			l.rows.ByKey[string(key)] = l.rows.All
		}
	}
}

func (l *Load) fresh() bool {
	return l.freshUntil == 0 || !l.freshUntil.Passed(l.tracker.group.snapshots.Clock())
}

// expiredBy reports whether a row of a finished load had expired at a time. A row with a negative
// TTL does not count, or its readers would each need a load of their own.
func (l *Load) expiredBy(d mvcc.Deadline) bool {
	return l.Err == nil && l.soonestRow != l.Began && l.soonestRow.Passed(d)
}

// pointOptions returns the deadlines of a load of one key.
func (l *Load) pointOptions() mvcc.WriteOptions {
	o := l.options
	if l.Page.Rows.Len() > 0 {
		o.Expires = l.rows.All
	}
	return o
}

// Deadlines returns when the first part of the source's answer expires, and when it is due for a refresh.
func (l *Load) Deadlines() (expires, due mvcc.Deadline) {
	expires = l.options.Idle
	if l.Page.Rows.Len() > 0 {
		expires = expires.OrSooner(l.soonestRow)
	}
	if l.Page.Rows.Len() == 0 || !l.Page.Span.IsPoint() {
		expires = expires.OrSooner(l.options.Expires)
	}
	return expires, l.options.Refresh
}
