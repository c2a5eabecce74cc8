package read

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A fallback is the state of a reader whose load has failed, and that goes on with expired rows.
type fallback struct {
	cause error
	noted bool
}

// timedOut reports whether the reader has returned something expired for want of time. Its load was
// cancelled with it, so with a source that is merely slow, only a refresh can renew the rows.
func (r *Reader) timedOut() bool { return r.fallback.noted && r.ctx.Err() != nil }

// fallBack switches the reader to expired rows, and reports whether that is allowed. A passed
// deadline counts as a failure of the source, but a cancellation does not.
func (r *Reader) fallBack(cause error) bool {
	if r.table.StaleIfError == 0 || r.snap != nil || r.purpose > scanning || errors.Is(r.ctx.Err(), context.Canceled) {
		return false
	}
	r.fallback.cause = cause
	r.missed = true
	r.options.Grace = r.table.Grace()
	r.options.Renew = false
	return true
}

func (r *Reader) fetchStale() (rowbuf.Rows, error) {
	t := r.table
	r.visit(false)
	state := r.state
	r.state = unvisited
	switch {
	case state == failed:
		return rowbuf.Rows{}, r.err
	case state != fromShard, t.Source == nil && r.page.Len() == 0:
		return rowbuf.Rows{}, r.fallback.cause
	case !r.fallback.noted && r.options.Expires.Passed(t.Timeline.Clock()):
		r.fallback.noted = true
		t.Count(r.shard.Number, table.StaleRead)
		if r.mode.NoteStale != nil {
			r.mode.NoteStale(r.fallback.cause)
		}
	}
	return r.page, nil
}

// TimeLeft returns how long until a row that the cache holds expires.
func (t *Table) TimeLeft(partition, key []byte) (left time.Duration, found bool, err error) {
	r := t.newReader(context.Background(), listing, nil, partition)
	defer r.Release()
	r.options.Grace = t.Grace()
	r.seekRow(key)
	for !r.walk.Done && err == nil {
		_, err = r.Next()
	}
	switch {
	case r.taken == 0 || err != nil:
		return 0, false, err
	case mvcc.Never(r.options.Expires):
		return math.MaxInt64, true, nil
	}
	return time.Duration(r.options.Expires - t.Timeline.Clock()), true, nil
}
