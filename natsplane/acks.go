package natsplane

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

// recentAcks is how many of the latest messages are watched for a second acknowledgement.
const recentAcks = 1024

// acks receives the acknowledgements of a plane's messages. Unlike a request, it hears every stream
// that answers. JetStream domains separate only the API, so each can have a stream on the one
// subject. Both then store every message, except while the link between them is down.
type acks struct {
	inbox, stream string

	mu      sync.Mutex
	awaited wire.Number
	answer  chan error // for the awaited message
	recent  [recentAcks]ack
	twin    *twinError
}

type ack struct {
	number wire.Number
	domain string
}

// A twinError says that two streams have acknowledged one message.
type twinError struct {
	domains [2]string
	seen    time.Time
}

func (e *twinError) Error() string {
	return fmt.Sprintf("two streams store its messages, in the JetStream domains %q and %q, and each would miss some in silence: "+
		"delete one, and give every plane the Domain of the other", e.domains[0], e.domains[1])
}

// expect returns the reply subject of the next message, and where its first answer arrives.
func (a *acks) expect(n wire.Number) (reply string, answer <-chan error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.awaited = n
	a.answer = make(chan error, 1)
	return a.inbox + "." + strconv.FormatUint(uint64(n), 10), a.answer
}

func (a *acks) receive(msg *nats.Msg) {
	number, err := strconv.ParseUint(strings.TrimPrefix(msg.Subject, a.inbox+"."), 10, 64)
	if err != nil {
		return
	}
	stored, err := parseAck(msg)
	if err == nil && stored.Stream != a.stream { // an archive, say, which no plane follows
		return
	}
	n := wire.Number(number)
	a.mu.Lock()
	defer a.mu.Unlock()
	if first := &a.recent[n%recentAcks]; err == nil && first.number == n {
		a.twin = &twinError{domains: [2]string{first.domain, stored.Domain}, seen: time.Now()}
	} else if err == nil {
		*first = ack{n, stored.Domain}
	}
	if n == a.awaited {
		a.awaited = 0
		a.answer <- err
	}
}

func parseAck(msg *nats.Msg) (jetstream.PubAck, error) {
	if len(msg.Data) == 0 { // the server's word that nobody listens
		return jetstream.PubAck{}, jetstream.ErrNoStreamResponse
	}
	var answer struct {
		jetstream.PubAck
		Error *jetstream.APIError `json:"error"`
	}
	switch err := json.Unmarshal(msg.Data, &answer); {
	case answer.Error != nil:
		return jetstream.PubAck{}, answer.Error
	case err != nil || answer.Stream == "":
		return jetstream.PubAck{}, jetstream.ErrInvalidJSAck
	}
	return answer.PubAck, nil
}

// lastTwin returns nil unless two streams have answered since [acks.forgetTwin].
func (a *acks) lastTwin() *twinError {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.twin
}

func (a *acks) forgetTwin(twin *twinError) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.twin == twin {
		a.twin = nil
	}
}

// isGone reports whether one of two streams has been deleted. Silence proves that only if the
// domains have the same name, and so cannot be asked. Otherwise the link between them may be down.
func (s stream) isGone(ctx context.Context, twin *twinError) bool {
	if twin.domains[0] == twin.domains[1] {
		return time.Since(twin.seen) > requestTimeout
	}
	for _, domain := range twin.domains {
		js, err := newJetStream(s.conn, domain)
		if err == nil {
			attempt, cancel := s.attempt(ctx)
			_, err = js.Stream(attempt, s.name)
			cancel()
		}
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			return true
		}
	}
	return false
}
