package querycache

import (
	"context"
	"io"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/multitracer"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/querycache/internal/intercept"
)

type bypassKey struct{}

// Bypass returns a context whose reads go to the database, and leave the cache as it is.
func Bypass(ctx context.Context) context.Context { return context.WithValue(ctx, bypassKey{}, true) }

// attach hooks each connection last, so that it wraps whatever the user's BeforeConnect has set.
func (c *Cache) attach(pool *pgxpool.Config) {
	before := pool.BeforeConnect
	pool.BeforeConnect = func(ctx context.Context, config *pgx.ConnConfig) error {
		if before != nil {
			if err := before(ctx, config); err != nil {
				return err
			}
		}
		c.hook(config)
		return nil
	}
	addTracer(pool.ConnConfig)
}

func (c *Cache) hook(config *pgx.ConnConfig) {
	build, after := config.BuildFrontend, config.AfterConnect
	var latest atomic.Pointer[client] // pgconn may try several hosts
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		client := &client{cache: c}
		client.conn = intercept.New(r, w, client)
		client.frontend = build(client.conn, client.conn)
		latest.Store(client)
		return client.frontend
	}
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		if client := latest.Swap(nil); client != nil && client.frontend == conn.Frontend() {
			client.process = strconv.FormatUint(uint64(conn.PID()), 10)
			conn.CustomData()[clientKey] = client
		}
		if after == nil {
			return nil
		}
		return after(ctx, conn)
	}
	addTracer(config)
}

const clientKey = "shoal/querycache"

// A tracer shows a connection the context of its query, which pgconn keeps to itself.
type tracer struct{}

func (tracer) TraceQueryStart(ctx context.Context, conn *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	if c, ok := conn.PgConn().CustomData()[clientKey].(*client); ok {
		c.ctx = ctx
	}
	return ctx
}

func (tracer) TraceQueryEnd(_ context.Context, conn *pgx.Conn, _ pgx.TraceQueryEndData) {
	if c, ok := conn.PgConn().CustomData()[clientKey].(*client); ok {
		c.ctx = nil
	}
}

func addTracer(config *pgx.ConnConfig) {
	switch {
	case config.Tracer == nil:
		config.Tracer = tracer{}
	case !hasTracer(config.Tracer):
		config.Tracer = multitracer.New(config.Tracer, tracer{})
	}
}

func hasTracer(t pgx.QueryTracer) bool {
	if multi, ok := t.(*multitracer.Tracer); ok {
		return slices.ContainsFunc(multi.QueryTracers, hasTracer)
	}
	_, ok := t.(tracer)
	return ok
}

func isAttached(pool *pgxpool.Config) bool { return hasTracer(pool.ConnConfig.Tracer) }
