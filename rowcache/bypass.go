package rowcache

import "context"

type bypassKey struct{}

// Bypass returns a context under which reads leave the cache as they find it, as
// suits an export or a one-off report. They use the rows that are cached, but what
// they load is not kept, and what a scan passes does not count as use.
func Bypass(ctx context.Context) context.Context { return context.WithValue(ctx, bypassKey{}, true) }
