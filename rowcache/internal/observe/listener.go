package observe

import (
	"context"
	"encoding/binary"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"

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
// buffer, while a goroutine delivers the other. A buffer outgrows its size only for a large row.
type Listener struct {
	call  func(partition, key, value []byte, expired bool)
	table string
	size  int // of each buffer
	lost  *atomic.Int64
	wake  chan struct{}
	life  context.Context
	// Stop discards what is yet to be delivered.
	Stop context.CancelFunc

	mu      sync.Mutex // a leaf, and never held while the user's code runs
	filling []byte
	swapped chan struct{} // if a sweep waits for the buffers to change places
	lagging bool          // it has let a sweep wait in vain, and not caught up since

	spare []byte
	rest  []byte // of spare, yet to be delivered
}

// NewListener starts a listener whose buffers have about so many bytes. It counts in lost
// the rows for which they have no room.
func NewListener(life context.Context, table string, bytes int64, lost *atomic.Int64, call func(partition, key, value []byte, expired bool)) *Listener {
	bytes = min(max(bytes, minListenerBytes), maxListenerBytes)
	l := &Listener{
		call: call, table: table, size: int(bytes), lost: lost, wake: make(chan struct{}, 1),
		filling: make([]byte, 0, bytes), spare: make([]byte, 0, bytes),
	}
	l.life, l.Stop = context.WithCancel(life)
	runtime.AddCleanup(l, func(stop context.CancelFunc) { stop() }, l.Stop)
	go serve(l.life, weak.Make(l), l.wake)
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
	l.signal()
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
	patience := time.NewTimer(listenerPatience)
	defer patience.Stop()
	select {
	case <-swapped:
	case <-patience.C:
	}
	l.mu.Lock()
	l.lagging = l.swapped != nil
}

func (l *Listener) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// serve holds the listener only while it delivers, since the user's function may refer
// to the cache, which must be freed if it is dropped unclosed.
func serve(life context.Context, ref weak.Pointer[Listener], wake <-chan struct{}) {
	for {
		select {
		case <-life.Done():
			return
		case <-wake:
		}
		if l := ref.Value(); l != nil && !l.deliver() {
			return
		}
	}
}

// deliver reports whether the user's function returned. If not, another goroutine goes on.
func (l *Listener) deliver() (returned bool) {
	defer func() {
		if !returned {
			slog.Error("rowcache: OnEvict did not return", "table", l.table, "panic", recover(), "stack", call.Stack())
			l.signal()
			go serve(l.life, weak.Make(l), l.wake)
		}
	}()
	for l.life.Err() == nil && (len(l.rest) > 0 || l.swap()) {
		head := l.take(evictionHeader)
		le := binary.LittleEndian
		l.call(l.take(int(le.Uint16(head))), l.take(int(le.Uint16(head[2:]))), l.take(int(le.Uint32(head[4:]))), head[8] == 1)
	}
	return true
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
	return len(l.rest) > 0
}

func (l *Listener) take(n int) (taken []byte) {
	taken, l.rest = l.rest[:n:n], l.rest[n:]
	return taken
}
