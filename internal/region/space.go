//go:build (linux || darwin || windows) && !shoal_invariants

package region

import (
	"runtime"
	"sync"
)

// A space is the mappings of one region. Readers take no lock, so only the collector
// can tell when they have left some addresses. A space therefore stays mapped up to
// the size of its largest lease that has not been collected.
type space struct {
	slot  slot // zero if the system chose the addresses
	first int  // bytes of the first reservation, which is released only with the last lease

	mu          sync.Mutex
	data, marks mapping
	leases      map[int]int // how many there are of each size
	size        int         // of the region now; zero once it is retired
	huge        int         // the prefix for which huge pages were asked
	counted     usage       // its part of the process's totals
}

// A lease keeps a space mapped at one size for as long as it is reachable.
type lease struct {
	space       *space
	size        int
	data, marks []byte
}

// newLease returns memory for a region that is likely to grow to the expected size.
func newLease(size, expected int) (*lease, error) {
	for s := process.takeRetired(size, expected); s != nil; s = process.takeRetired(size, expected) {
		if l, err := s.lease(size); err == nil && l != nil {
			return l, nil
		}
	}
	s := &space{leases: map[int]int{}, slot: process.takeSlot()}
	if !s.reserveSlot(size) {
		if err := s.reserveAnywhere(size, expected); err != nil {
			s.unmap()
			return nil, err
		}
		s.slot = 0 // something else is mapped there, so it is never handed out again
	}
	s.first = len(s.data.bytes)
	return s.lease(size)
}

func (s *space) reserveSlot(size int) bool {
	if s.slot != 0 && s.data.reserveAt(s.slot.data(), size+Overhang) && s.marks.reserveAt(s.slot.marks(), markBytes(size)) {
		return true
	}
	s.data.releaseFrom(0)
	return false
}

// reserveAnywhere includes room to grow in, since the next addresses are likely to be taken.
func (s *space) reserveAnywhere(size, expected int) error {
	roomy := expected
	if size > expected {
		roomy = min(size+size/2, MaxSize)
	}
	if s.data.reserveAnywhere(roomy+Overhang) != nil {
		if err := s.data.reserveAnywhere(size + Overhang); err != nil {
			return err
		}
	}
	return s.marks.reserveAnywhere(markBytes(len(s.data.bytes)))
}

// lease grows the space as needed. It returns nil if the space has been unmapped.
func (s *space) lease(size int) (*lease, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.data.parts) == 0 {
		return nil, nil
	}
	defer s.count()
	err := s.data.grow(size + Overhang)
	if err == nil {
		err = s.marks.grow(markBytes(size))
	}
	if err != nil {
		s.releaseUnleased()
		return nil, err
	}
	// Whole huge pages only: a partial one would be resident beyond the budget.
	if huge := size &^ (hugePage - 1); size > s.size || huge != s.huge {
		preferHuge(s.data.bytes[:s.data.committed], huge)
		s.huge = huge
	}
	s.size = size
	s.leases[size]++
	l := &lease{space: s, size: size, data: s.data.bytes[:size+Overhang], marks: s.marks.bytes[:markBytes(size)]}
	runtime.AddCleanup(l, s.endLease, size)
	return l, nil
}

func (s *space) endLease(size int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases[size]--
	if s.leases[size] == 0 {
		delete(s.leases, size)
		s.releaseUnleased()
		s.count()
	}
}

func (s *space) releaseUnleased() {
	if len(s.leases) == 0 {
		s.unmap()
		return
	}
	largest := 0
	for size := range s.leases {
		largest = max(largest, size)
	}
	s.data.releaseFrom(largest + Overhang)
	s.marks.releaseFrom(markBytes(largest))
}

func (s *space) unmap() {
	s.data.releaseFrom(0)
	s.marks.releaseFrom(0)
	s.size = 0
	process.forget(s)
}

func (s *space) count() {
	now := usage{mapped: int64(len(s.data.bytes))}
	if s.size > 0 {
		now.needed = int64(max(s.size, s.first))
	}
	process.count(s.counted, now)
	s.counted = now
}

// resize returns a lease on the same addresses, or nil if the region has to move.
func (l *lease) resize(size, expected int) *lease {
	// Addresses that have been used as small pages stay so, and the index is at the
	// start. A region that is still small moves to get a huge page there.
	const small = hugePage / 8
	if l.size <= small && size >= hugePage || l.space.oversized(max(size, expected)) {
		return nil
	}
	next, _ := l.space.lease(size) // if moving fails too, that reports why
	return next
}

// oversized reports whether the space's first reservation is far more than a size needs.
func (s *space) oversized(size int) bool { return (s.first-2*hugePage)/4 > size }

// trim gives back the pages beyond the lease. Readers with an older view may still
// read any of them, and set marks.
func (l *lease) trim() {
	s := l.space
	s.mu.Lock()
	defer s.mu.Unlock()
	s.data.discardFrom(l.size, false)
	s.marks.discardFrom(markBytes(l.size), true)
}

// retire gives back every page, and offers the addresses to the next region. A late
// reader may then see that region's bytes. It drops them, since its view is out of date.
func (l *lease) retire() {
	s := l.space
	s.mu.Lock()
	defer s.mu.Unlock()
	s.data.discardFrom(0, false)
	s.marks.discardFrom(0, true)
	s.size, s.huge = 0, 0
	s.count()
	process.addRetired(s)
	runtime.KeepAlive(l)
}
