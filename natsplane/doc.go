// Package natsplane keeps the caches of a fleet true over NATS JetStream, whatever their database.
//
// Give a [Plane] as the Backplane of any table or map that has a source or a loader. A write or an
// invalidation on one instance then makes the others forget those rows. Messages carry keys, and
// never values.
//
// Each instance follows the stream's sequence. After a short disconnection it catches up and keeps
// its rows, and after a gap it forgets them. While it cannot prove that it is within
// [Options.MaxLag], its reads go through to the source.
//
// A write returns once its message is acknowledged, or else [rowcache.ErrNotPublished]. The others
// know nothing of it until then. If the process dies between its commit and its message, they keep
// the old row until it expires, which is why such a table has a TTL by default.
package natsplane
