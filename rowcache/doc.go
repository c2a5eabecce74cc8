// Package rowcache is a row cache that a service embeds in front of its database.
//
// Its keys and values are bytes. Most programs start with package typed, which
// gives the same tables Go types.
//
// A [Cache] holds tables under one memory budget, outside the Go heap. A [Table]
// holds partitions, and a partition holds rows in the order of their keys. The
// row with the empty key is the partition's static row; a partition with no other
// is a plain key-value entry.
//
// A table with a [Source] mirrors it: every read returns what the source would.
// The cache records which ranges it holds in full, and answers a scan of such a
// range without the source, even if the range is empty. Writes go through to the
// source, and writes to one key keep their order of arrival. A table with no source
// is a plain cache, in which an evicted row is absent.
//
// A [Snapshot] reads the whole cache at one point in time, and sees each [Batch]
// wholly or not at all.
//
// Every method is safe for concurrent use, except those of a Batch, and keeps no
// slice of the caller's.
//
// # Caveats
//
// After a change made directly in the source, the cache serves the old row until
// that row is evicted, expires, or is refreshed or invalidated. Call
// [Table.Invalidate], set a TTL, or use a [Feed] or a [Backplane]. A snapshot's reads
// repeat only if the cache is told of every write.
//
// Give your contexts a deadline, because a load or a write has no other.
//
// The garbage collector does not see the cache's memory, so GOMEMLIMIT must leave
// room for it.
//
// A snapshot's rows stay evictable. If a row was both changed and evicted, the
// snapshot reads it from a [Snapshotter], or else returns [ErrSnapshotTooOld]: see
// [Cache.ViewWithRetry]. An open snapshot keeps the write-behind buffers that it
// sees, so close it.
package rowcache
