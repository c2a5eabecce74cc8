// Package writebuf holds the writes of write-behind tables until their source has them.
//
// They lie in memtables above the shards, where nothing evicts them (rule 8), and readers
// lay them over what the shards and the source give. Writers add to the active memtable.
// The flusher seals it, writes it through like any other batch, and only then lets go of
// it. So what lies beneath may be at any stage of a flush, or of a failed one: the memtable
// hides just those keys.
//
// Each source has a [Buffer] with a lock of its own, which is a leaf.
package writebuf

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// generationShare is the most of the limit that one memtable takes. A snapshot
// holds two, so it cannot by itself use up the limit.
const generationShare = 4

// A Budget is the memory of a cache, of which buffers take a part.
type Budget interface {
	// BufferLimit returns the most bytes that all buffers together may take.
	BufferLimit() int64
	// Withheld returns how many bytes the shards have given up, and Withhold raises that.
	Withheld() int64
	Withhold(bytes int64) error
}

// A Group is the buffers of a cache, which share a limit.
type Group struct {
	Life      *call.Life
	Snapshots *snapshot.Manager
	Budget    Budget
	Report    Reporter

	buffers                  cow.List[*Buffer]
	bytes, failures, refused atomic.Int64
	closing                  atomic.Int32 // calls of Drain, which hold new writes off
}

// A Writer writes a batch to the source, and then to the shards.
type Writer func(context.Context, []mutation.Mutation) error

// A Buffer is the unflushed writes of one source.
type Buffer struct {
	group   *Group
	through Writer
	view    atomic.Pointer[memtable.View] // nil unless the flusher is running
	hurry   chan struct{}                 // ends the pause after a failure

	mu               sync.Mutex
	changed          chan struct{} // if anyone waits; closed at the next change
	active, sealed   *generation   // either may be nil
	written, flushed mutation.Position
	withdrawn        mutation.Position // of the last refused write, which readers see no more
	refusals         refusals
	exclusive        bool // a batch that finds no room has the source to itself
	failures         int64
	failure          error              // of the last attempt, if it failed
	cancel           context.CancelFunc // ends the latest attempt
}

// A generation is a memtable, and who holds it: the buffer, and snapshots.
type generation struct {
	memtable.Memtable
	batches []batch
	bytes   int64
	holders int
}

// A batch is the writes of one call, as they lie in a memtable. It is never empty.
type batch = []*mutation.Mutation

// Open returns a new buffer.
func (g *Group) Open(through Writer) *Buffer {
	b := &Buffer{group: g, through: through, hurry: make(chan struct{}, 1), cancel: func() {}}
	g.buffers.Add(b)
	return b
}

// Close takes an empty buffer out of its group.
func (b *Buffer) Close() { b.group.buffers.Remove(b) }

// View returns the unflushed writes, or nil if there are none. It takes no lock.
func (b *Buffer) View() *memtable.View { return b.view.Load() }

// Counts returns the unflushed writes, their memory, and the attempts that have failed.
func (g *Group) Counts() (writes, bytes, failures int64) {
	for _, b := range g.buffers.Load() {
		b.mu.Lock()
		writes += int64(b.written - b.flushed)
		b.mu.Unlock()
	}
	return writes, g.bytes.Load(), g.failures.Load()
}

// Refused counts the writes that were given up.
func (g *Group) Refused() int64 { return g.refused.Load() }

// Partitions returns those of a table that have unflushed writes.
func (b *Buffer) Partitions(t *table.Info) map[string]bool {
	b.mu.Lock()
	batches := b.batches()
	b.mu.Unlock()
	keys := map[string]bool{}
	for _, m := range flatten(batches) {
		if m.Table == t {
			keys[string(m.Partition)] = true
		}
	}
	return keys
}

// batches returns those of each memtable. They can be read with no lock.
func (b *Buffer) batches() (all [][]batch) {
	for _, g := range b.generations() {
		all = append(all, g.batches)
	}
	return all
}

func flatten(all [][]batch) []*mutation.Mutation { return slices.Concat(slices.Concat(all...)...) }

func (b *Buffer) generations() []*generation {
	return slices.DeleteFunc([]*generation{b.active, b.sealed}, func(g *generation) bool { return g == nil })
}

func (b *Buffer) publish() {
	var view *memtable.View
	for i, g := range b.generations() {
		if i == 0 {
			view = &memtable.View{After: b.withdrawn, Through: b.written}
		}
		view.Layers[i] = &g.Memtable
	}
	b.view.Store(view)
}

func (b *Buffer) broadcast() {
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}

// awaitChange gives up the lock until the buffer has changed.
func (b *Buffer) awaitChange(ctx context.Context) error {
	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	changed := b.changed
	b.mu.Unlock()
	defer b.mu.Lock()
	return b.group.Life.Await(ctx, changed)
}

// Write adds a batch, once there is room.
func (b *Buffer) Write(ctx context.Context, batch []mutation.Mutation) error {
	var size int64
	for i := range batch {
		size += memtable.Size(&batch[i])
	}
	g := b.group
	b.mu.Lock()
	defer b.mu.Unlock()
	for {
		limit, held := g.Budget.BufferLimit(), g.bytes.Load()
		var err error
		switch total := held + size; {
		case b.exclusive || g.closing.Load() > 0:
			err = b.awaitChange(ctx)
		case g.Life.Closed():
			return call.ErrClosed
		case size > limit/generationShare, total > limit && b.View() == nil:
			// No flush of this buffer would make the room.
			return b.writeAround(ctx, batch)
		case total > limit || b.active != nil && b.active.bytes+size > limit/generationShare:
			err = b.awaitChange(ctx)
		case total > g.Budget.Withheld():
			b.mu.Unlock()
			err = g.Budget.Withhold(total)
			b.mu.Lock()
		case g.bytes.CompareAndSwap(held, total):
			b.add(batch, size)
			return nil
		}
		if err != nil {
			return b.explain(err)
		}
	}
}

// explain adds the source's last error to that of a wait. The source's error is of another write, so it is
// quoted and not wrapped.
func (b *Buffer) explain(err error) error {
	if b.failure == nil {
		return err
	}
	return fmt.Errorf("%w, while earlier writes could not be flushed: %s", err, b.failure.Error())
}

func (b *Buffer) add(writes []mutation.Mutation, size int64) {
	if b.active == nil {
		b.active = &generation{holders: 1}
	}
	g, now := b.active, b.group.Snapshots.Now()
	added := make(batch, len(writes))
	for i, m := range writes {
		b.written++
		m.Position, m.VisibleFrom = b.written, now
		added[i] = g.Add(m)
	}
	g.batches = append(g.batches, added)
	g.bytes += size
	invariants.Reach(invariants.Buffered)
	if b.View() == nil {
		go b.flushAll()
	}
	b.publish()
}

// writeAround writes a batch through, after all that came before it.
func (b *Buffer) writeAround(ctx context.Context, batch []mutation.Mutation) error {
	b.exclusive = true
	defer func() {
		b.exclusive = false
		b.broadcast()
	}()
	for b.View() != nil {
		if err := b.awaitChange(ctx); err != nil {
			return b.explain(err)
		}
	}
	b.mu.Unlock()
	defer b.mu.Lock()
	return b.through(ctx, batch)
}

// A Held is the unflushed writes that a snapshot sees, of one buffer.
type Held struct {
	Buffer      *Buffer
	View        memtable.View
	generations []*generation
}

// Hold keeps the unflushed writes that a snapshot sees. It is called as the snapshot opens,
// since a flusher holds snapshots off while it lets go of a memtable.
func (g *Group) Hold(seq mvcc.Seq) (all []Held) {
	for _, b := range g.buffers.Load() {
		b.mu.Lock()
		if view := b.View(); view != nil {
			h := Held{b, *view, b.generations()}
			for _, g := range h.generations {
				for i := len(g.batches) - 1; i >= 0 && g.batches[i][0].VisibleFrom > seq; i-- {
					h.View.Through -= mutation.Position(len(g.batches[i]))
				}
				g.holders++
			}
			all = append(all, h)
		}
		b.mu.Unlock()
	}
	return all
}

// Release ends a hold.
func (h *Held) Release() {
	h.Buffer.mu.Lock()
	defer h.Buffer.mu.Unlock()
	for _, g := range h.generations {
		h.Buffer.release(g)
	}
}

func (b *Buffer) release(g *generation) {
	g.holders--
	if g.holders == 0 {
		b.group.bytes.Add(-g.bytes)
		b.broadcast()
	}
}
