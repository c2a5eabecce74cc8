// Package observe tells a table's users what happens to it: its [Observers] of each change,
// within the call that makes it, and its [Listener] of each eviction, a little later.
package observe

import (
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/cow"
)

// Observers is those of one table. They are told of changes of type C. It takes no lock.
type Observers[C any] struct {
	all   cow.List[*observer[C]]
	epoch atomic.Pointer[epoch]
}

type observer[C any] struct{ begin func(C) (end func()) }

// An epoch is the changes to a table that began between two calls of [Observers.Barrier].
type epoch struct {
	members atomic.Int64 // and one while it is open, and one until the last epoch has ended
	next    *epoch
	ended   chan struct{}
}

func newEpoch(members int64) *epoch {
	e := &epoch{ended: make(chan struct{})}
	e.members.Store(members)
	return e
}

func (e *epoch) leave() {
	for ; e != nil && e.members.Add(-1) == 0; e = e.next {
		close(e.ended)
	}
}

// Init readies the observers of a new table.
func (os *Observers[C]) Init() { os.epoch.Store(newEpoch(1)) }

// Any reports whether there is an observer.
func (os *Observers[C]) Any() bool { return len(os.all.Load()) > 0 }

// Add adds an observer. Its panics are logged, and stop no change.
func (os *Observers[C]) Add(begin func(C) (end func())) (remove func()) {
	o := &observer[C]{func(change C) func() {
		defer call.LogPanic("an observer")
		return begin(change)
	}}
	os.all.Add(o)
	return func() { os.all.Remove(o) }
}

// Barrier returns a channel that is closed when the changes under way have ended.
func (os *Observers[C]) Barrier() <-chan struct{} {
	next := newEpoch(2)
	e := os.epoch.Swap(next)
	e.next = next
	e.leave()
	return e.ended
}

// Begin adds a change of the table to a notice. It calls describe only if there is an
// observer, and tells them unless that reports false.
func (os *Observers[C]) Begin(n *Notice, describe func() (change C, some bool)) {
	for {
		e := os.epoch.Load()
		if members := e.members.Load(); members > 0 && e.members.CompareAndSwap(members, members+1) {
			n.epochs = append(n.epochs, e)
			break
		}
	}
	if all := os.all.Load(); len(all) > 0 {
		change, some := describe()
		for i := 0; some && i < len(all); i++ {
			if end := all[i].begin(change); end != nil {
				n.ends = append(n.ends, end)
			}
		}
	}
}

// A Notice is a change, of any number of tables, of which observers have been told.
type Notice struct {
	epochs []*epoch
	ends   []func()
}

var notices = sync.Pool{New: func() any { return new(Notice) }}

// NewNotice returns an empty notice. [Notice.End] must follow, also after a panic.
func NewNotice() *Notice { return notices.Get().(*Notice) }

// End tells the observers that the change has ended. It goes on even if one ends its goroutine.
func (n *Notice) End() {
	if last := len(n.ends) - 1; last >= 0 {
		end := n.ends[last]
		n.ends[last], n.ends = nil, n.ends[:last]
		defer n.End()
		defer call.LogPanic("an observer")
		end()
		return
	}
	for _, e := range n.epochs {
		e.leave()
	}
	clear(n.epochs)
	n.epochs = n.epochs[:0]
	notices.Put(n)
}
