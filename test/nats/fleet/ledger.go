package main

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/test/harness"
)

// A ledger is the memory that all the processes share. Through it a reader knows which writes have
// returned, by a way that no drill disturbs.
type ledger struct {
	// returned has the newest state of each row from a write that has returned without error.
	// overdue is the same as it was more than maxLag ago.
	returned, overdue stateTable

	writing   atomic.Int64 // counts the writes under way
	instances [instances]struct {
		scope      atomic.Int64
		coldWrites atomic.Int64 // to a row that is not hot, and without error
		unsent     atomic.Int64 // writes in the scope coldOnly whose message failed
		hurry      atomic.Bool  // read without a pause
	}
}

// A scope is the rows that an instance writes.
type scope int64

const (
	noRows scope = iota
	allRows
	hotOnly
	coldOnly
)

func (l *ledger) setScopes(s scope) {
	for i := range l.instances {
		l.instances[i].scope.Store(int64(s))
	}
}

// A state is a row's version, and a task's owner. A later state is greater.
type state int64

const ownerBits = 8

func stateOf(version, owner int64) state { return state(version<<ownerBits | owner) }

func (s state) version() int64 { return int64(s) >> ownerBits }

func (s state) owner() int64 { return int64(s) & (1<<ownerBits - 1) }

// floors has the oldest state that a read may show, by table and id.
type floors [tables][rows]state

type stateTable [tables][rows]atomic.Int64

func (s *stateTable) raise(t table, id int64, to state) { harness.Raise(&s[t][id], int64(to)) }

func (s *stateTable) load() (f floors) {
	for t := range tables {
		for id := range rows {
			f[t][id] = state(s[t][id].Load())
		}
	}
	return f
}

// age copies returned to overdue, maxLag late, until ctx ends. The parent does this, so that
// an instance that thaws finds it done.
func (l *ledger) age(ctx context.Context) {
	type sample struct {
		floors floors
		taken  time.Time // by then
	}
	var queue []sample
	for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		f := l.returned.load()
		queue = append(queue, sample{f, time.Now()})
		for ; len(queue) > 0 && time.Since(queue[0].taken) > maxLag; queue = queue[1:] {
			for t := range tables {
				for id := range rows {
					l.overdue.raise(t, id, queue[0].floors[t][id])
				}
			}
		}
	}
}
