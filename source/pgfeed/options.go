package pgfeed

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/internal/pglog"
)

// Options configures a [Feed]. Publication is required, and either URL or Config.
type Options struct {
	// URL is a connection string, in any form that pgxpool takes, for the database of the
	// source. It must reach the primary with no pooler between, as a role with REPLICATION, which
	// may differ from the source's. A wal_sender_timeout in it sets how soon the server drops the slot
	// of an instance that has vanished.
	URL string

	// Config takes the place of URL. The feed makes its own connections, and calls the
	// BeforeConnect hook for each, so credentials may rotate. It calls none of the pool's other hooks.
	Config *pgxpool.Config

	// Publication must cover, in full, each table that the cache opens with the
	// source. It also names the feed in [rowcache.Stats].
	Publication string

	// Tables lists those tables, so that Open can refuse one that is unfit. Any other
	// is checked when it is opened, and reads through until it is found fit.
	Tables []string

	// MaxLag is how far the cache may be behind the server before it stops trusting
	// itself. Zero means 5 seconds, and the least is 100 milliseconds.
	MaxLag time.Duration

	// MaxTransaction bounds the heap, in bytes, that one transaction takes on its
	// way to the cache. Of a larger one, the tables that it changed most are
	// forgotten instead of updated. Queued transactions may take as much in all. Zero means 4 MiB.
	MaxTransaction int

	// MaxReads bounds the queries that the cache has in flight for misses and for reads
	// that go through. Those of source snapshots do not count. Zero means 64.
	MaxReads int

	// Logger, if set, is told when the feed or a table is suspended and why, and when it resumes.
	Logger *slog.Logger
}

const (
	defaultMaxReads = 64

	// patience is how long a miss waits for the stream, before it answers from the database.
	patience = 25 * time.Millisecond
)

func (o Options) withDefaults() (_ Options, err error) {
	o.MaxLag = cmp.Or(o.MaxLag, pglog.DefaultMaxLag)
	o.MaxReads = cmp.Or(o.MaxReads, defaultMaxReads)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	o.Tables = slices.Compact(slices.Sorted(slices.Values(o.Tables)))
	switch {
	case (o.URL == "") == (o.Config == nil):
		err = errors.New("set either Options.URL or Options.Config")
	case o.MaxReads < 0:
		err = fmt.Errorf("Options.MaxReads is %d, and must not be negative", o.MaxReads)
	case o.Config == nil:
		o.Config, err = pglog.ParseURL(o.URL)
	}
	return o, err
}
