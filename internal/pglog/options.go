package pglog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Options configures a [Log]. Config and Publication are required.
type Options struct {
	// Config says how to connect. Its BeforeConnect hook is called for each connection.
	Config      *pgxpool.Config
	Publication string
	// MaxLag is how far the consumer may be behind. Zero means 5 seconds.
	MaxLag time.Duration
	// MaxTransaction bounds the bytes of one transaction, and of those that are queued. Zero means 4 MiB.
	MaxTransaction int
	// Logger is told when the log is suspended and why, and when it resumes.
	Logger *slog.Logger

	// Relations are followed from the start.
	Relations []OID
	// Verify may refuse each new session before its slot is made.
	Verify func(context.Context, Database, []*Relation) error
	// Check runs on the control connection in each round, after the probe and before
	// the round applies anything. An error restarts the stream.
	Check func(context.Context, *pgx.Conn) error
}

// DefaultMaxLag is what a MaxLag of zero means.
const DefaultMaxLag = 5 * time.Second

const (
	leastMaxLag           = 100 * time.Millisecond
	defaultMaxTransaction = 4 << 20

	// startWait is how long Start waits for the first session to catch up.
	startWait = time.Second
)

func (o Options) withDefaults() (Options, error) {
	o.MaxLag = cmp.Or(o.MaxLag, DefaultMaxLag)
	o.MaxTransaction = cmp.Or(o.MaxTransaction, defaultMaxTransaction)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler)).With("publication", o.Publication)
	switch {
	case o.Config == nil || o.Config.ConnConfig == nil:
		return o, errors.New("the pool's configuration must come from pgxpool.ParseConfig")
	case o.Publication == "":
		return o, errors.New("Options.Publication is empty")
	case o.MaxLag < leastMaxLag:
		return o, fmt.Errorf("Options.MaxLag is %v, and must be at least %v", o.MaxLag, leastMaxLag)
	case o.MaxTransaction < 0:
		return o, fmt.Errorf("Options.MaxTransaction is %d, and must not be negative", o.MaxTransaction)
	}
	o.MaxLag = min(o.MaxLag, 1<<56) // so that its multiples fit
	o.Config = o.Config.Copy()
	return o, nil
}

// heartbeat is how often an idle log probes the server.
func (o Options) heartbeat() time.Duration { return min(o.MaxLag/8, 250*time.Millisecond) }

// givesUpSlot reports whether a lag calls for a new slot. That loses changes, so a stream that
// is still moving, as through a bulk write, gets much longer than one that has stalled.
func (o Options) givesUpSlot(lag, stalled time.Duration) bool {
	return lag > 3*o.MaxLag && stalled > o.MaxLag || lag > 60*o.MaxLag
}

// timeout is how long either side waits for the other before it drops the connection.
func (o Options) timeout() time.Duration { return max(3*o.MaxLag, 10*time.Second) }
