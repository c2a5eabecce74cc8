package natsplane

import (
	"errors"
	"fmt"
	"time"
)

// A sequence is a message's place in the stream.
type sequence uint64

// A cursor is how far a plane has followed the stream. A sequence alone does not say that, since a
// stream that is made anew or loses its tail uses it again. So each subscription begins with the
// last message that the plane has had, which must have the same timestamp.
type cursor struct {
	last   sequence // zero before the first message
	stored time.Time

	created  time.Time // of the stream
	host     string    // see [stream.host]
	checking bool      // the subscription has yet to bring the last message again
	tip      sequence  // the stream's last message when the subscription began
	lost     error     // a gap, to report with the next message
}

// A historyError is a gap that the stream's sequence does not show to every plane, since the stream
// may have used the numbers of the lost messages again.
type historyError string

func (e historyError) Error() string { return string(e) }

const (
	errRemade    historyError = "the stream was made anew, or restored"
	errRewound   historyError = "the stream has lost messages that it had acknowledged"
	errTwinned   historyError = "a second stream has stored the fleet's messages"
	errRestarted historyError = "the stream's only server has restarted, and may have lost its last messages"
)

// seek returns where a new subscription must start, in a stream that holds first to last.
func (c *cursor) seek(created time.Time, first, last sequence) sequence {
	if c.last != 0 && !created.Equal(c.created) {
		c.lost = errRemade // a restored stream may well have the last message, and lack later ones
	}
	c.created, c.checking, c.tip = created, true, last
	switch {
	case c.last == 0 || errors.As(c.lost, new(historyError)):
	case c.last > last:
		c.lost = errRewound
	case c.lost != nil:
	case c.last < first:
		c.lost = fmt.Errorf("the stream no longer has message %d, and begins at %d", c.last, first)
	default:
		return c.last
	}
	return max(last, 1)
}

// moveTo notes the host of a new subscription. One that has restarted may have lost messages that
// this plane never had, and nothing in the stream would show it.
func (c *cursor) moveTo(host string) {
	if c.host != "" && c.host != host && c.last != 0 && !errors.As(c.lost, new(historyError)) {
		c.lost = errRestarted
	}
	c.host = host
}

// isBehind reports whether a subscription has begun too early, as on a replica that lags.
func (c *cursor) isBehind(at sequence) bool { return c.checking && c.lost == nil && at < c.last }

// advance takes a message, and reports whether it is new. A gap is reported only now, since
// whatever was loaded before this message was stored may lack a lost change.
func (c *cursor) advance(at sequence, stored time.Time) (fresh bool, gap error) {
	switch {
	case c.last == 0 || c.lost != nil:
		gap = c.lost
	case c.checking && at == c.last && stored.Equal(c.stored):
		c.checking = false
		return false, nil
	case at <= c.last:
		gap = errRewound
	case c.checking || at > c.last+1:
		gap = fmt.Errorf("the stream lacks messages from %d to %d", c.last, at)
	}
	c.last, c.stored, c.checking, c.lost = at, stored, false, nil
	return true, gap
}
