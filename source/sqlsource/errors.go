package sqlsource

import "errors"

// These stand in for rowcache.ErrReadOnly and rowcache.ErrSnapshotTooOld, and
// must give way to them once rowcache declares them.
var (
	errReadOnly = errors.New("the source is read-only")
	errTooOld   = errors.New("snapshot too old")
)
