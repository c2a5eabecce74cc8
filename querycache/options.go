package querycache

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/rowcache"
)

// Options configures a [Cache]. Only Publication is required.
type Options struct {
	// Publication has the tables whose reads may be cached.
	Publication string

	// Memory is the budget, in bytes, of the cache that Attach makes for itself. Zero means 64 MiB.
	Memory int64
	// Cache, instead of Memory, is a cache to share with other tables.
	Cache *rowcache.Cache
	// Name is that of the results' table in the cache. Zero means "queries". Each pool on a shared cache needs its own.
	Name string

	// URL is the address of the feed, for a pool that goes through a pooler, or whose role lacks
	// REPLICATION. Without it, the feed connects as the pool does, by the pool's BeforeConnect too.
	URL string
	// MaxLag is how old an answer may be. Zero means 5 seconds, and the least is 100 milliseconds.
	MaxLag time.Duration
	// Logger, if set, is told when the feed or a table is suspended and why, and when it resumes.
	Logger *slog.Logger
}

func (o Options) feed(pool *pgxpool.Config) (feed pglog.Options, err error) {
	feed = pglog.Options{Publication: o.Publication, MaxLag: min(cmp.Or(o.MaxLag, pglog.DefaultMaxLag), 1<<56), Logger: o.Logger}
	switch {
	case pool == nil:
		err = errors.New("the pool's configuration is nil")
	case isAttached(pool):
		err = errors.New("the pool's configuration has a query cache already")
	case o.Cache != nil && o.Memory != 0:
		err = errors.New("Options has both Cache and Memory, and a cache has its own budget")
	case o.URL != "":
		feed.Config, err = pglog.ParseURL(o.URL)
	default:
		feed.Config = pool.Copy()
	}
	return feed, err
}
