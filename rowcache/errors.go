package rowcache

import (
	"errors"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
)

// Errors to test for with [errors.Is].
var (
	// ErrClosed means that the cache or the snapshot was closed, or the table dropped.
	ErrClosed = call.ErrClosed
	// ErrTooLarge means that a key is longer than 65,535 bytes, or that a row for
	// a table with no source is larger than an eighth of the budget. See [Options].
	ErrTooLarge = inflight.ErrTooLarge
	// ErrReadOnly means that the table's source takes no writes.
	ErrReadOnly = errors.New("rowcache: read-only")
	// ErrRefused means that a source will never accept a write, as for a violated constraint, a
	// value that its column cannot hold, or an error that a trigger raises. A
	// [Writer] wraps it to say so, and a write-behind table then gives that write up.
	ErrRefused = writebuf.ErrRefused
	// ErrSnapshotTooOld means that a snapshot can no longer tell what a row was at
	// its time. A new snapshot will do.
	ErrSnapshotTooOld = read.ErrTooOld
	// ErrNotPublished means that a write or an invalidation has succeeded, and the table's
	// [Backplane] has not acknowledged its message. The backplane goes on trying until it is closed.
	ErrNotPublished = extension.ErrNotPublished
	// ErrBehind is for a [Follower] whose Sync cannot catch up soon, but which has lost no transaction.
	ErrBehind = link.ErrBehind
	// ErrBadFile means that what [Cache.Load] was given is cut short, corrupt, from a
	// newer version or no saved cache at all.
	ErrBadFile = savefile.ErrBad
)

var errForeignTable = errors.New("rowcache: the table is nil or belongs to another cache")

func checkKeys(partition, key []byte) error { return read.CheckKeys(partition, key) }
