package querycache

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/querycache/internal/bounded"
)

const (
	// maxText is the most bytes of a statement's text, and of its arguments.
	maxText = 60 << 10
	// statementBytes bounds the memory of all the statements, of which each takes its text and an overhead.
	statementBytes, statementOverhead = 2 << 20, 512
)

// statements has the texts that were read more than once lately.
type statements struct {
	byText *bounded.Map[string, *statement]
	seen   bounded.Doorkeeper // texts, and texts with their arguments
	seed   maphash.Seed
	// Two entries stand for all the reads whose text is not kept.
	simple, long statement
}

func newStatements() *statements {
	all := &statements{byText: bounded.NewMap[string, *statement](statementBytes), seen: make(bounded.Doorkeeper, 1<<18), seed: maphash.MakeSeed()}
	all.simple.text = "(simple protocol)"
	all.long.text = "(long statements)"
	return all
}

// find returns nil for a text that is new.
func (all *statements) find(text string) *statement {
	if len(text) > maxText {
		return &all.long
	}
	if s := all.byText.Get(text); s != nil {
		return s
	}
	hash := maphash.String(all.seed, text)
	if !all.seen.Seen(hash) {
		return nil
	}
	s := &statement{text: text, hash: hash}
	s.misses.Store(1)
	return all.byText.Add(text, s, len(text)+statementOverhead)
}

// seenBefore notes a read, and reports whether there was one like it lately.
func (all *statements) seenBefore(textHash uint64, arguments []byte) bool {
	return all.seen.Seen(textHash ^ maphash.Bytes(all.seed, arguments))
}

// A statement is one text, in all sessions.
type statement struct {
	text string
	hash uint64

	hits, misses, passes atomic.Int64
	timed, nanos         atomic.Int64 // the reads whose time in the database was measured, and its sum
	overflows            atomic.Int64 // the results that had too many keys
	dependencies         atomic.Pointer[string]
	reason               atomic.Pointer[reason] // of the last read that passed through, until one is cached

	// refusedUntil spares a session that may have changed the round trip to read it, for a statement that
	// would pass through anyway.
	refusedUntil atomic.Int64

	// debt is what misses have cost beyond what hits have saved. At maxDebt, the statement pauses.
	debt        atomic.Int64
	pauses      atomic.Int64 // in a row
	pausedUntil atomic.Int64
}

// A first result costs little debt, so that a statement with many arguments has time to warm up. To
// store a result again costs as much as a hit saves, or more if it has many keys.
const (
	maxDebt       = 1 << 16
	debtFirstRead = 1
	debtStore     = 16
	debtWasted    = 256
	debtHit       = -256

	shortestPause, mostDoublings = 10 * time.Second, 5
)

func (s *statement) hit() {
	s.hits.Add(1)
	if s.debt.Load() > 0 && s.debt.Add(debtHit) <= 0 {
		s.pauses.Store(0)
	}
	if s.reason.Load() != nil {
		s.reason.Store(nil)
		s.refusedUntil.Store(0)
	}
}

func (s *statement) miss(debt int64, now time.Duration) {
	s.misses.Add(1)
	if s.debt.Add(debt) < maxDebt {
		return
	}
	s.debt.Store(0)
	s.pausedUntil.Store(int64(now + shortestPause<<min(s.pauses.Add(1)-1, mostDoublings)))
}

// pass counts a read that goes to the database. It accepts a nil statement.
func (s *statement) pass(why *reason) {
	if s == nil {
		return
	}
	s.passes.Add(1)
	if s.reason.Load() != why {
		s.reason.Store(why)
	}
}

// refuse is pass for a reason that is likely to hold until some time.
func (s *statement) refuse(why *reason, until time.Duration) {
	s.pass(why)
	if s.refusedUntil.Load() < int64(until-sessionLife/2) {
		s.refusedUntil.Store(int64(until))
	}
}
