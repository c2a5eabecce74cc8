package main

import (
	"fmt"
	"sync"
)

// A ledger knows which revisions of a table's rows a read may return. A row has
// one writer at a time, so its revisions rise.
//
// Partitions come in pairs, whose static rows are only ever written together. A
// snapshot that finds them different has seen half a batch.
type ledger struct {
	pairs []pair
	plain bool // eviction makes rows absent
}

type pair struct {
	mu      sync.Mutex
	entries [2][rowsPerPartition]entry
	// Outside writes that have begun, and those whose Invalidate has returned.
	outsideBegun, outsideEnded int
}

type entry struct {
	settled    revision // of the last write that has returned
	pending    revision // of a write under way, or zero
	lastDelete revision
}

func newLedger(partitions int, plain bool) *ledger {
	l := &ledger{pairs: make([]pair, partitions/2), plain: plain}
	for p := 0; p < partitions && !plain; p++ {
		for row := range rowsPerPartition {
			l.pairs[p/2].entries[p%2][row].settled = firstRevision(p)
		}
	}
	return l
}

func (l *ledger) partitions() int { return 2 * len(l.pairs) }

// An edit gives the rows [from, to) of a partition a revision.
type edit struct {
	partition, from, to int
	revision            revision
}

func (l *ledger) lock(e edit) (*pair, []entry) {
	p := &l.pairs[e.partition/2]
	p.mu.Lock()
	return p, p.entries[e.partition%2][e.from:e.to]
}

// claim makes the caller the writer of all the rows, or else of none.
func (l *ledger) claim(edits []edit) bool {
	for i, e := range edits {
		if !l.claimOne(e) {
			l.settle(edits[:i], false)
			return false
		}
	}
	return true
}

func (l *ledger) claimOne(e edit) bool {
	p, entries := l.lock(e)
	defer p.mu.Unlock()
	for _, have := range entries {
		if have.pending != 0 || have.settled >= e.revision {
			return false
		}
	}
	for i := range entries {
		entries[i].pending = e.revision
	}
	return true
}

func (l *ledger) settle(edits []edit, committed bool) {
	for _, e := range edits {
		p, entries := l.lock(e)
		for i := range entries {
			entries[i].pending = 0
			if committed {
				entries[i].settled = e.revision
			}
			if committed && e.revision.class() == deleted {
				entries[i].lastDelete = e.revision
			}
		}
		p.mu.Unlock()
	}
}

// outside brackets a change behind the cache's back, with its Invalidate.
func (l *ledger) outside(partition int, change func()) {
	p := &l.pairs[partition/2]
	p.mu.Lock()
	p.outsideBegun++
	p.mu.Unlock()
	change()
	p.mu.Lock()
	p.outsideEnded++
	p.mu.Unlock()
}

// A window is the states that a row had during some time.
type window struct {
	oldest, newest revision
	mayBeAbsent    bool
}

// admits takes zero for an absent row.
func (w window) admits(r revision) bool {
	if r == 0 {
		return w.mayBeAbsent
	}
	return w.oldest <= r && r <= w.newest
}

func (w window) String() string {
	return fmt.Sprintf("revisions %d to %d (absent: %t)", w.oldest, w.newest, w.mayBeAbsent)
}

// A watch is the windows of some rows of a partition.
type watch struct {
	partition, from int
	windows         []window
	outsideEnded    int
	disturbed       bool // an outside write was under way at some time
}

// watch starts windows on the rows [from, to). They are of use after extend.
func (l *ledger) watch(partition, from, to int) *watch {
	w := &watch{partition: partition, from: from, windows: make([]window, to-from)}
	p, entries := l.lock(edit{partition: partition, from: from, to: to})
	defer p.mu.Unlock()
	w.outsideEnded = p.outsideEnded
	for i, e := range entries {
		w.windows[i].oldest = e.settled
	}
	return w
}

// extend makes the windows reach up to now.
func (l *ledger) extend(w *watch) {
	p, entries := l.lock(edit{partition: w.partition, from: w.from, to: w.from + len(w.windows)})
	defer p.mu.Unlock()
	w.disturbed = p.outsideBegun != w.outsideEnded
	for i, e := range entries {
		win := &w.windows[i]
		win.newest = max(e.settled, e.pending)
		win.mayBeAbsent = l.plain || e.lastDelete >= win.oldest || e.pending != 0 && e.pending.class() == deleted
	}
}

func (w *watch) window(row int) *window { return &w.windows[row-w.from] }
