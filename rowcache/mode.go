package rowcache

import (
	"context"
	"time"

	"github.com/shoal/shoal/rowcache/internal/read"
)

// Bypass returns a context under which reads leave the cache as they find it, as
// suits an export or a one-off report. They use the rows that are cached, but what
// they load is not kept, and what a scan passes does not count as use.
func Bypass(ctx context.Context) context.Context {
	return read.WithMode(ctx, func(m *read.Mode) { m.Bypass = true })
}

// TrackExpiry returns a context under which each scan, and each read of a [Snapshot],
// ends by telling note when its answer expires, if it ever does. An answer from a
// source whose [Feed] is suspended or behind it expires at once. It is for code that keeps what it
// derives from rows. note replaces any earlier one, and may be called concurrently.
//
// With RefreshAfter and no TTL, an answer expires when it is due for a refresh. [Table.Get] and
// [Table.GetMany] do not tell of their hits.
func TrackExpiry(ctx context.Context, note func(time.Time)) context.Context {
	return read.WithMode(ctx, func(m *read.Mode) { m.NoteExpiry = note })
}

// TrackStale returns a context under which each lookup or scan that returns something expired, as
// [TableOptions.StaleIfError] allows, first tells note why its load has failed. note replaces any
// earlier one, and may be called concurrently.
func TrackStale(ctx context.Context, note func(cause error)) context.Context {
	return read.WithMode(ctx, func(m *read.Mode) { m.NoteStale = note })
}
