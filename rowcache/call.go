package rowcache

import "context"

// await waits for a source call on behalf of one caller.
func (c *Cache) await(ctx context.Context, done <-chan struct{}) error {
	if !isClosed(done) {
		select {
		case <-done:
		case <-c.life.Done():
		case <-ctx.Done():
		}
	}
	return c.ready(ctx)
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// A sharedContext is for a source call that several callers may share. It has the
// values of the first caller's context, and ends with the cache.
type sharedContext struct {
	context.Context
	values context.Context
}

func (c *Cache) share(ctx context.Context) context.Context {
	return &sharedContext{c.life, context.WithoutCancel(ctx)}
}

// Value asks the cache's context last, which is how package context finds the
// means to derive from it without a goroutine.
func (s *sharedContext) Value(key any) any {
	if value := s.values.Value(key); value != nil {
		return value
	}
	return s.Context.Value(key)
}

// canLeave reports whether a caller may give up on a call that it starts. If not,
// it spares a goroutine and runs the call itself.
func canLeave(ctx context.Context) bool { return ctx.Done() != nil }
