//go:build shoal_invariants

package rowcache_test

import (
	"bytes"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing/synctest"
)

// A scheduler lets one goroutine at a time pass a point at which it may pause.
// It runs in a synctest bubble, which tells it when all the others are blocked.
type scheduler struct {
	mu       sync.Mutex
	arrived  []*parked
	parked   []*parked
	direct   bool // the scheduler itself is calling the cache
	spinning bool // some call has paused without end
	free     bool // the history is over, and nobody pauses
}

type parked struct {
	orders    chan order
	mayFail   bool
	goroutine int
}

type order int

const (
	proceed order = iota
	failWithError
	failWithPanic
	identify
)

func goroutineID() int {
	var stack [32]byte
	runtime.Stack(stack[:], false)
	id, _ := strconv.Atoi(string(bytes.Fields(stack[:])[1]))
	return id
}

func (s *scheduler) pause(mayFail bool) order {
	s.mu.Lock()
	if s.direct || s.free {
		s.mu.Unlock()
		return proceed
	}
	p := &parked{orders: make(chan order), mayFail: mayFail}
	s.arrived = append(s.arrived, p)
	s.mu.Unlock()
	for {
		if o := <-p.orders; o != identify {
			return o
		}
		p.goroutine = goroutineID()
	}
}

// settle waits until nothing runs, and reports whether anyone has newly paused.
// Those who arrive together are put in the order of their creation.
func (s *scheduler) settle() bool {
	synctest.Wait()
	n := len(s.arrived)
	if n > 1 {
		for _, p := range s.arrived {
			p.orders <- identify
		}
		synctest.Wait()
		slices.SortFunc(s.arrived, func(a, b *parked) int { return a.goroutine - b.goroutine })
	}
	s.parked, s.arrived = append(s.parked, s.arrived...), s.arrived[:0]
	return n > 0
}

func (s *scheduler) release(i int, o order) {
	p := s.parked[i]
	s.parked = slices.Delete(s.parked, i, i+1)
	p.orders <- o
}

// follow resumes whoever pauses next, until the nth pause, or for good if n is zero.
func (s *scheduler) follow(n int) {
	const endless = -5000
	for s.settle() {
		n--
		if n == 0 || n == endless {
			s.spinning = s.spinning || n == endless
			return
		}
		s.release(len(s.parked)-1, proceed)
	}
}

func (s *scheduler) set(flag *bool, on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*flag = on
}

// directly calls the cache while all others are paused.
func (s *scheduler) directly(f func()) {
	s.set(&s.direct, true)
	defer s.set(&s.direct, false)
	f()
}

// end lets everyone run freely.
func (s *scheduler) end() {
	s.settle()
	s.set(&s.free, true)
	for len(s.parked) > 0 {
		s.release(0, proceed)
	}
	synctest.Wait()
}
