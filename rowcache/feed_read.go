package rowcache

import (
	"context"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/throttle"
	"github.com/shoal/shoal/rowcache/internal/trust"
)

// catchUp follows each read of the source. It returns once the table's feed, if it has one,
// is not behind that read, or will not be when it is next trusted.
func (t *Table) catchUp(ctx context.Context) error {
	if t.feed == nil || t.trust.Stamp().Phase() == trust.Suspended || t.feed.hasLapsed() {
		return nil
	}
	return t.readError(call.Guard(func() error { return t.feed.Sync(ctx) })) // it may call observers
}

// backlog returns where the reader's loads go if they are ahead of the feed, or nil if they must
// wait for it. A snapshot stands at a point of the log, and a refresh has nobody to answer.
func (r *reader) backlog() *inflight.Backlog {
	if f := r.table.feed; f != nil && r.snap == nil && r.purpose <= scanning {
		return f.backlog
	}
	return nil
}

func (t *Table) load(ctx context.Context, backlog *inflight.Backlog, read func(context.Context) error) error {
	if t.feed == nil {
		return read(ctx)
	}
	level, err := t.readWithLevel(ctx, read)
	switch {
	case err != nil || level:
	case backlog == nil:
		return t.catchUp(ctx)
	default:
		err = backlog.Await(ctx, t.catchUp)
	}
	if err == nil && backlog != nil && t.suspended() {
		return inflight.ErrAhead
	}
	return err
}

// readWithLevel reports whether the read has itself shown that the feed is not behind it.
func (t *Table) readWithLevel(ctx context.Context, read func(context.Context) error) (bool, error) {
	f := t.feed
	if err := f.reads.Acquire(ctx); err != nil {
		return false, t.readError(err)
	}
	defer f.reads.Release()
	var level extension.Level
	if f.position != nil {
		level.Position = f.position(t.info.Name)
	}
	if level.Position != "" {
		ctx = extension.WithLevel(ctx, &level)
	}
	err := read(ctx)
	return level.Confirmed, err
}

// A throughKey is all that a read of the source depends on.
type throughKey struct {
	table                 *Table
	partition, start, end string
	limit                 int
	reverse               bool
}

// goesThrough reports whether the reader cannot trust the shard, and has no source snapshot instead.
func (r *reader) goesThrough() bool {
	if r.purpose == reloading && r.table.membership != nil {
		return false // it reads the source anyway, and the old row must not be back after the lapse
	}
	if r.snap == nil {
		return r.table.suspended()
	}
	return r.snap.distrusts(r.table) && r.table.backend.snapshots == nil
}

// throughLimit is nil for a loader, which may read other keys, and would wait for the room that it
// takes itself.
func (t *Table) throughLimit() throttle.Limit {
	if t.local {
		return nil
	}
	return t.link.reads
}

// readThrough takes a page from a source whose link is not trusted.
func (r *reader) readThrough() (rowbuf.Rows, error) {
	t, rest := r.table, r.walk.Rest
	if r.purpose > updating {
		r.walk.Done = true
		return rowbuf.Rows{}, nil
	}
	r.options.Expires = t.cache.snapshots.Clock()
	key := throughKey{t, string(r.partition), string(rest.Start), string(rest.End), r.limit, r.walk.Reverse}
	page, err := r.aside(func(ctx context.Context) (*memtable.Page, error) {
		return t.link.through.Do(ctx, t.throughLimit(), key, func() (*memtable.Page, error) {
			return r.fetchPage(ctx, t.backend.source, rest.Clone())
		})
	})
	if err != nil {
		return rowbuf.Rows{}, err
	}
	span := page.Span
	if r.snap != nil {
		if span, err = r.unchangedPart(span); err != nil {
			return rowbuf.Rows{}, err
		}
	}
	// A copy, since a scan's body may write to its rows.
	rows := r.take(page, span)
	r.page.CopyFrom(&rows, rows.Len())
	return r.page, nil
}
