package natsplane

import (
	"cmp"
	"fmt"
	"log/slog"
	"regexp"
	"time"
)

// Options configures a [Plane]. The zero value works.
type Options struct {
	// Stream names the JetStream stream that the fleet shares, in letters, digits, - and _. It is
	// also the plane's name in a cache's Stats. Empty means "SHOAL".
	Stream string
	// Domain is the JetStream domain that has the stream, for a connection to a server of another one,
	// such as a leaf node. Empty means the connection's own.
	Domain string
	// MaxLag is how far behind the stream an instance may be before its reads go through. Zero
	// means 5 seconds, and the least is 100 ms.
	MaxLag time.Duration
	// Replicas is the number of servers that hold the stream, if the plane has to make it. Zero
	// means 1. In a cluster, give 3.
	Replicas int
	// Logger is told of gaps, suspensions, and messages that cannot be read or published.
	Logger *slog.Logger
}

const (
	defaultStream = "SHOAL"
	defaultMaxLag = 5 * time.Second
	leastMaxLag   = 100 * time.Millisecond
	mostReplicas  = 5

	// patience bounds the wait of a write, a Sync and a Close.
	patience = 5 * time.Second
	// openPatience outlasts the election of a leader.
	openPatience = 15 * time.Second
	// requestTimeout bounds one attempt at a request.
	requestTimeout = 2 * time.Second
	// retryPause is the mean time between two attempts.
	retryPause = 100 * time.Millisecond
	queueBytes = 4 << 20
)

var streamName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,200}$`)

func (o Options) withDefaults() (Options, error) {
	o.Stream, o.MaxLag, o.Replicas = cmp.Or(o.Stream, defaultStream), cmp.Or(o.MaxLag, defaultMaxLag), cmp.Or(o.Replicas, 1)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler)).With("stream", o.Stream)
	switch {
	case !streamName.MatchString(o.Stream):
		return o, fmt.Errorf("the Stream is %q, and must be up to 200 letters, digits, - and _", o.Stream)
	case o.Domain != "" && !streamName.MatchString(o.Domain):
		return o, fmt.Errorf("the Domain is %q, and must be up to 200 letters, digits, - and _", o.Domain)
	case o.MaxLag < leastMaxLag:
		return o, fmt.Errorf("MaxLag is %v, and must be at least %v", o.MaxLag, leastMaxLag)
	case o.Replicas < 1 || o.Replicas > mostReplicas:
		return o, fmt.Errorf("the number of Replicas is %d, and must be from 1 to %d", o.Replicas, mostReplicas)
	}
	return o, nil
}

// beat is the time between two markers. A proof is up to two beats old, and a new pacer takes
// about five more.
func (o Options) beat() time.Duration { return min(o.MaxLag, defaultMaxLag) / 10 }
