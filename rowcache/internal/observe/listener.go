package observe

import (
	"context"
	"encoding/binary"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/shard"
)

const (
	minListenerBytes, maxListenerBytes = 256 << 10, 16 << 20
	// An eviction's header is the lengths of its partition, key and value, and whether it expired.
	evictionHeader = 2 + 2 + 4 + 1
	// A listener that takes longer than this over a part of its buffer does not keep up.
	listenerPatience = 100 * time.Millisecond
)

// A Listener carries evictions from the owners to the user. Owners copy them into one
// buffer, while a goroutine delivers the other. It ends when both are empty.
// A buffer outgrows its size only for a large row.
type Listener struct {
	call  func(partition, key, value []byte, expired bool)
	table string
	size  int // of each buffer
	lost  *atomic.Int64
	run   func() // deliver, made once so that an owner allocates nothing
	life  context.Context
	// Stop discards what is yet to be delivered.
	Stop context.CancelFunc

	mu      sync.Mutex // a leaf, and never held while the user's code runs
	filling []byte
	running bool
	swapped chan struct{} // if a sweep waits for the buffers to change places
	lagging bool          // it has let a sweep wait in vain, and not caught up since

	spare []byte
	rest  []byte // of spare, yet to be delivered
}

// NewListener returns a listener whose buffers have about so many bytes. It counts in lost
// the rows for which they have no room.
func NewListener(life context.Context, table string, bytes int64, lost *atomic.Int64, call func(partition, key, value []byte, expired bool)) *Listener {
	bytes = min(max(bytes, minListenerBytes), maxListenerBytes)
	l := &Listener{
		call: call, table: table, size: int(bytes), lost: lost,
		filling: make([]byte, 0, bytes), spare: make([]byte, 0, bytes),
	}
	l.life, l.Stop = context.WithCancel(life)
	l.run = l.deliver
	return l
}

// On returns the listener for a store, whose owner is o.
func (l *Listener) On(o *shard.Owner) mvcc.Listener { return shardListener{l, o} }

type shardListener struct {
	*Listener
	owner *shard.Owner
}

func (l shardListener) Departed(partition, key, value []byte, expired bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.filling
	if n := evictionHeader + len(partition) + len(key) + len(value); len(b) > l.size || len(b)+n > l.size && n <= l.size/4 {
		l.lost.Add(1)
	} else {
		b = binary.LittleEndian.AppendUint16(b, uint16(len(partition)))
		b = binary.LittleEndian.AppendUint16(b, uint16(len(key)))
		b = append(binary.LittleEndian.AppendUint32(b, uint32(len(value))), 0)
		if expired {
			b[len(b)-1] = 1
		}
		l.filling = append(append(append(b, partition...), key...), value...)
	}
	if l.crowded() {
		l.owner.AskToYield()
	}
	if !l.running && l.life.Err() == nil {
		l.running = true
		go l.run()
	}
}

func (l *Listener) crowded() bool { return len(l.filling) > l.size/4 }

// Busy reports whether a sweep should call [Listener.CatchUp] before it frees more rows.
func (l *Listener) Busy() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.crowded() && !l.lagging
}

// CatchUp waits for a busy listener to make room, but not for one that does not keep up.
func (l *Listener) CatchUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.crowded() || l.lagging {
		return
	}
	swapped := make(chan struct{})
	l.swapped = swapped
	l.mu.Unlock()
	select {
	case <-swapped:
	case <-time.After(listenerPatience):
	}
	l.mu.Lock()
	l.lagging = l.swapped != nil
}

// deliver goes on in another goroutine if the user's function does not return.
func (l *Listener) deliver() {
	returned := false
	defer func() {
		if !returned {
			slog.Error("rowcache: OnEvict did not return", "table", l.table, "panic", recover(), "stack", call.Stack())
			go l.run()
		}
	}()
	for l.life.Err() == nil && (len(l.rest) > 0 || l.swap()) {
		head := l.take(evictionHeader)
		le := binary.LittleEndian
		l.call(l.take(int(le.Uint16(head))), l.take(int(le.Uint16(head[2:]))), l.take(int(le.Uint32(head[4:]))), head[8] == 1)
	}
	returned = true
}

func (l *Listener) swap() (some bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if cap(l.spare) > l.size {
		l.spare = make([]byte, 0, l.size)
	}
	l.filling, l.spare = l.spare[:0], l.filling
	l.rest, l.lagging = l.spare, l.lagging && len(l.spare) > 0
	if l.swapped != nil {
		close(l.swapped)
		l.swapped = nil
	}
	l.running = len(l.rest) > 0
	return l.running
}

func (l *Listener) take(n int) (taken []byte) {
	taken, l.rest = l.rest[:n:n], l.rest[n:]
	return taken
}
