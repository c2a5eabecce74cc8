// Package outbox queues what a plane has yet to publish, within a bound on memory. One message is
// under way at a time, and the next takes all that has gathered meanwhile. Its lock is a leaf.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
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
	// completes is the position up to which all is published once this is, or zero.
	completes position
}

type subject struct {
	relation string
	sender   extension.Sender
}

func (e entry) size() int { return len(e.record) + entryOverhead }

// An Outbox has one publisher, which calls [Outbox.Next] and [Outbox.Done] in turn.
type Outbox struct {
	most, bound int          // in bytes: for a message at any time, and for the queue
	room        atomic.Int64 // for the records of a message
	ready       chan struct{}

	mu           sync.Mutex
	changed      chan struct{} // if anyone waits; closed at the next change
	queue, batch []entry       // the batch is under way
	bytes        int           // of the queue
	added, acked position
	marker       bool
	flags        wire.Flags // for the next message
	failure      error      // of the last attempt, if it had records and failed
	failingSince time.Time
	closed       bool
}

// New returns an outbox for messages of a size, whose queue has a bound in bytes.
func New(messageSize, bound int) *Outbox {
	o := &Outbox{most: messageSize, bound: bound, ready: make(chan struct{}, 1)}
	o.Resize(messageSize)
	return o
}

// Resize changes the size of messages, up to the first one. Records that have failed are divided anew.
// The publisher calls it after [Outbox.Done].
func (o *Outbox) Resize(messageSize int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.room.Store(int64(max(min(messageSize, o.most)-wire.MaxHeader, 0)))
	for _, e := range o.batch {
		o.bytes += e.size()
	}
	o.queue = append(o.batch, o.queue...)
	o.batch = nil
}

// Add queues an invalidation. Past the bound, the queue gives up its keys for whole relations.
func (o *Outbox) Add(v extension.Invalidation) { o.add(o.entriesOf(v)) }

// AddForgetAll queues the order to forget every table.
func (o *Outbox) AddForgetAll() { o.add([]entry{{}}) }

func (o *Outbox) entriesOf(v extension.Invalidation) (entries []entry) {
	for _, r := range wire.Split(v, int(o.room.Load())) {
		entries = append(entries, entry{subject: subject{v.Relation, v.Sender}, record: r})
	}
	if entries == nil {
		return []entry{{}}
	}
	return entries
}

func (o *Outbox) add(entries []entry) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.added++
	if o.closed {
		return
	}
	o.push(entries)
	if o.bytes > o.bound {
		o.collapse()
	}
	o.queue[len(o.queue)-1].completes = o.added
	o.wake()
}

func (o *Outbox) push(entries []entry) {
	for _, e := range entries {
		o.queue, o.bytes = append(o.queue, e), o.bytes+e.size()
	}
}

func (o *Outbox) collapse() {
	queue := o.queue
	seen := map[subject]bool{}
	all := false
	o.queue, o.bytes = nil, 0
	for _, e := range queue {
		all = all || e.record == nil
		if !seen[e.subject] {
			seen[e.subject] = true
			o.push(o.entriesOf(extension.Invalidation{Relation: e.relation, Sender: e.sender}))
		}
	}
	if all || o.bytes > o.bound/2 {
		o.queue, o.bytes = nil, 0
		o.push([]entry{{}})
	}
}

// Mark asks for a message, with or without records. One without is tried only once.
func (o *Outbox) Mark(flags wire.Flags) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.marker, o.flags = true, o.flags|flags
	o.wake()
}

func (o *Outbox) wake() {
	select {
	case o.ready <- struct{}{}:
	default:
	}
}

// Next waits for a message to publish. After a failure, it has the same records.
func (o *Outbox) Next(ctx context.Context) (wire.Flags, []wire.Record, error) {
	for ctx.Err() == nil {
		if flags, records, ok := o.take(); ok {
			return flags, records, nil
		}
		select {
		case <-o.ready:
		case <-ctx.Done():
		}
	}
	return 0, nil, ctx.Err()
}

func (o *Outbox) take() (flags wire.Flags, records []wire.Record, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.batch == nil {
		room := int(o.room.Load())
		if len(o.queue) > 0 && len(o.queue[0].record) > room {
			o.divideFirst()
		}
		for ; len(o.queue) > 0 && len(o.queue[0].record) <= room; o.queue = o.queue[1:] {
			e := o.queue[0]
			o.queue[0] = entry{}
			o.batch = append(o.batch, e)
			room, o.bytes = room-len(e.record), o.bytes-e.size()
		}
	}
	flags, ok = o.flags, o.marker || o.batch != nil
	o.flags, o.marker = 0, false
	for _, e := range o.batch {
		if e.record == nil {
			flags |= wire.ForgetAll
		} else {
			records = append(records, e.record)
		}
	}
	return flags, records, ok
}

// divideFirst replaces the queue's first entry, which was made for larger messages.
func (o *Outbox) divideFirst() {
	first := o.queue[0]
	parts := o.entriesOf(first.record.Invalidation())
	parts[len(parts)-1].completes = first.completes
	o.bytes -= first.size()
	for _, e := range parts {
		o.bytes += e.size()
	}
	o.queue = slices.Replace(o.queue, 0, 1, parts...)
}

// Done takes the result of publishing the last message.
func (o *Outbox) Done(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.batch == nil:
		return
	case err == nil:
		for _, e := range o.batch {
			o.acked = max(o.acked, e.completes)
		}
		o.batch = nil
		o.broadcast()
	case o.failure == nil:
		o.failingSince = time.Now()
	}
	o.failure = err
}

func (o *Outbox) broadcast() {
	if o.changed != nil {
		close(o.changed)
		o.changed = nil
	}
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
func (o *Outbox) Flush(ctx context.Context) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for goal := o.added; o.acked < goal; {
		switch {
		case o.closed:
			return errClosed
		case ctx.Err() != nil:
			return o.explain(context.Cause(ctx))
		case o.changed == nil:
			o.changed = make(chan struct{})
		}
		changed := o.changed
		o.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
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

// Close gives up what is not acknowledged, and says what that is.
func (o *Outbox) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.broadcast()
	left := slices.Concat(o.batch, o.queue)
	o.queue, o.bytes = nil, 0
	if len(left) == 0 {
		return nil
	}
	relations := map[string]bool{}
	for _, e := range left {
		relations[e.relation] = true
	}
	which := fmt.Sprintf("tables %q", slices.Sorted(maps.Keys(relations)))
	if slices.ContainsFunc(left, func(e entry) bool { return e.record == nil }) {
		which = "any table"
	}
	return o.explain(fmt.Errorf("%d changes to %s were given up", o.added-o.acked, which))
}
