// Package outbox queues what a plane has yet to publish, within a bound on memory. One message is
// under way at a time, and the next takes all that has gathered meanwhile. Its lock is a leaf.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

// entryOverhead is about what an entry takes beyond its record.
const entryOverhead = 64

// A position counts the invalidations that were added.
type position uint64

// An entry is a record, or with none the order to forget every table.
type entry struct {
	subject
	record wire.Record
	at     position // of the first invalidation that it stands for
}

type subject struct {
	relation string
	sender   extension.Sender
}

// An Outbox has one publisher, which calls [Outbox.Take] and [Outbox.Done] in turn.
type Outbox struct {
	// Ready has a value once there may be something to take.
	Ready       chan struct{}
	most, bound int // in bytes: for a message at any time, and for the queue

	mu           sync.Mutex
	shortened    chan struct{} // closed and replaced whenever entries are acknowledged
	room         int           // for the records of a message
	queue        []entry
	sending      int // the first entries, which are under way
	bytes        int
	added        position
	marker       bool
	flags        wire.Flags // for the next message
	failure      error      // of the last attempt, if it had records and failed
	failingSince time.Time
	closed       chan struct{}
}

// New returns an outbox for messages of a size, whose queue has a bound in bytes.
func New(messageSize, bound int) *Outbox {
	o := &Outbox{Ready: make(chan struct{}, 1), most: messageSize, bound: bound, shortened: make(chan struct{}), closed: make(chan struct{})}
	o.Resize(messageSize)
	return o
}

// Resize changes the size of messages, up to the first one, and divides the records anew. The
// publisher calls it after [Outbox.Done].
func (o *Outbox) Resize(messageSize int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.room = max(min(messageSize, o.most)-wire.MaxHeader, 0)
	for _, e := range o.cutWaiting() {
		if len(e.record) > o.room {
			o.split(e.record.Invalidation(), e.at)
		} else {
			o.push(e)
		}
	}
}

// Add queues an invalidation. Past the bound, the queue gives up its keys for whole relations.
func (o *Outbox) Add(v extension.Invalidation) { o.add(func() { o.split(v, o.added) }) }

// AddForgetAll queues the order to forget every table.
func (o *Outbox) AddForgetAll() { o.add(func() { o.push(entry{at: o.added}) }) }

func (o *Outbox) add(push func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.added++
	push()
	if o.bytes > o.bound {
		o.collapse()
	}
	o.wake()
}

func (o *Outbox) split(v extension.Invalidation, at position) {
	records := wire.Split(v, o.room)
	for _, r := range records {
		o.push(entry{subject{v.Relation, v.Sender}, r, at})
	}
	if records == nil {
		o.push(entry{at: at})
	}
}

func (o *Outbox) push(e entry) {
	o.queue = append(o.queue, e)
	o.bytes += len(e.record) + entryOverhead
}

func (o *Outbox) discount(entries []entry) {
	for _, e := range entries {
		o.bytes -= len(e.record) + entryOverhead
	}
}

// cutWaiting removes and returns the entries that are not under way.
func (o *Outbox) cutWaiting() []entry {
	waiting := o.queue[o.sending:]
	o.queue = slices.Clone(o.queue[:o.sending])
	o.discount(waiting)
	return waiting
}

func (o *Outbox) collapse() {
	waiting := o.cutWaiting()
	seen := map[subject]bool{}
	for _, e := range waiting {
		if !seen[e.subject] {
			seen[e.subject] = true
			o.split(extension.Invalidation{Relation: e.relation, Sender: e.sender}, e.at)
		}
	}
	if o.bytes > o.bound/2 || slices.ContainsFunc(waiting, entry.forgetsAll) {
		o.cutWaiting()
		o.push(entry{at: waiting[0].at})
	}
}

func (e entry) forgetsAll() bool { return e.record == nil }

// Mark asks for a message, with or without records. One without is tried only once.
func (o *Outbox) Mark(flags wire.Flags) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.marker, o.flags = true, o.flags|flags
	o.wake()
}

func (o *Outbox) wake() {
	select {
	case o.Ready <- struct{}{}:
	default:
	}
}

// Take returns a message to publish, if there is one. After a failure, it has the same records again.
func (o *Outbox) Take() (flags wire.Flags, records []wire.Record, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	flags, ok = o.flags, o.marker || len(o.queue) > 0
	o.flags, o.marker = 0, false
	for room := o.room; o.sending < len(o.queue) && len(o.queue[o.sending].record) <= room; o.sending++ {
		if e := o.queue[o.sending]; e.forgetsAll() {
			flags |= wire.ForgetAll
		} else {
			records = append(records, e.record)
			room -= len(e.record)
		}
	}
	return flags, records, ok
}

// Done records the result of publishing the last message.
func (o *Outbox) Done(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.sending == 0:
		return
	case err == nil:
		o.discount(o.queue[:o.sending])
		clear(o.queue[:o.sending])
		o.queue = o.queue[o.sending:]
		close(o.shortened)
		o.shortened = make(chan struct{})
	case o.failure == nil:
		o.failingSince = time.Now()
	}
	o.failure, o.sending = err, 0
}

// FailingFor returns for how long every attempt at a message with records has failed.
func (o *Outbox) FailingFor() time.Duration {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.failure == nil {
		return 0
	}
	return time.Since(o.failingSince)
}

var errClosed = errors.New("the plane is closed")

// Flush waits until all that was added before it is acknowledged.
func (o *Outbox) Flush(ctx context.Context) (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for goal := o.added; len(o.queue) > 0 && o.queue[0].at <= goal; {
		if err != nil {
			return o.explain(err)
		}
		shortened := o.shortened
		o.mu.Unlock()
		select {
		case <-shortened:
		case <-o.closed:
			err = errClosed
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
		o.mu.Lock()
	}
	return nil
}

// explain only quotes the last failure, whose timeout must not pass for the caller's.
func (o *Outbox) explain(err error) error {
	if o.failure == nil {
		return err
	}
	return fmt.Errorf("%w; the last attempt failed with: %s", err, o.failure.Error())
}

// Close gives up what is not acknowledged, and says what that is. Call it once.
func (o *Outbox) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	close(o.closed)
	if len(o.queue) == 0 {
		return nil
	}
	var relations []string
	for _, e := range o.queue {
		relations = append(relations, e.relation)
	}
	slices.Sort(relations)
	which := fmt.Sprintf("tables %q", slices.Compact(relations))
	if slices.ContainsFunc(o.queue, entry.forgetsAll) {
		which = "any table"
	}
	return o.explain(fmt.Errorf("%d changes to %s were given up", o.added-o.queue[0].at+1, which))
}
