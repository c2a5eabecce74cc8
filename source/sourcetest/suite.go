package sourcetest

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A suite is a source, or a snapshot of one, and what it should hold.
type suite struct {
	Options // unless ReadOnly is set, Change is the source's Write
	ctx     context.Context
	source  rowcache.Source

	sample, held model
	places       []place    // the partitions that are examined closely
	refused      []mutation // the doubtful puts that failed
}

// A lender makes the byte slices of a call's arguments.
type lender func(string) []byte

// bytes lends new slices if l is nil. The empty one is then nil.
func (l lender) bytes(s string) []byte {
	if l == nil {
		return slices.Clip(append([]byte(nil), s...))
	}
	return l(s)
}

func (l lender) mutations(w write) (lent []rowcache.Mutation) {
	for _, m := range w {
		lent = append(lent, rowcache.Mutation{
			Op: m.op, Table: m.table, Partition: l.bytes(m.partition), Key: l.bytes(m.key), End: l.bytes(m.end), Value: l.bytes(m.value),
		})
	}
	return lent
}

// A ledger lends slices with spare capacity, and remembers what they held.
type ledger struct{ lent, original [][]byte }

func (l *ledger) lend(s string) []byte {
	b := []byte(s + "not the source's")
	l.lent = append(l.lent, b)
	l.original = append(l.original, bytes.Clone(b))
	return b[:len(s):len(b)]
}

func (l *ledger) expectUnchanged(by fmt.Stringer) {
	for i, b := range l.lent {
		if !bytes.Equal(b, l.original[i]) {
			must(fmt.Errorf("%v: an argument and its spare capacity were %s, and are now %s", by, quote(string(l.original[i])), quote(string(b))))
		}
	}
}

// tryRead returns the rows up to the source's error, if there is one.
func (s *suite) tryRead(r read) ([]row, error) {
	bounds := rowcache.Range{Start: r.lend.bytes(r.start), End: r.lend.bytes(r.end), Reverse: r.reverse, Limit: r.limit}
	partition := r.lend.bytes(r.partition)
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	if r.cancelAfter < 0 {
		cancel()
	}
	var rows []row
	err := call(s.ctx, r, func() error {
		// The loop itself panics if the source goes on after it has ended.
		for got, err := range s.source.Read(ctx, r.table, partition, bounds) {
			if err != nil {
				return err
			}
			if r.dawdle {
				runtime.Gosched()
			}
			rows = append(rows, row{string(got.Key), string(got.Value)})
			if len(rows) == r.stopAfter {
				break
			}
			if len(rows) == r.cancelAfter {
				cancel()
			}
		}
		return nil
	})
	return rows, err
}

func (s *suite) rows(r read) []row {
	rows, err := s.tryRead(r)
	must(err)
	return rows
}

// expect makes some reads, and compares their answers with the model's.
func (s *suite) expect(reads ...read) {
	for _, r := range reads {
		want := s.held.read(r)
		if r.stopAfter == 0 { // an endless source must not fill the memory
			r.stopAfter = len(want) + rowsNearBound
		}
		r.compare(s.rows(r), want)
	}
}

// expectAll reads the notable partitions, and those of a write.
func (s *suite) expectAll(w ...mutation) {
	places := slices.Clone(s.places)
	for _, m := range w {
		// A source may refuse to read a partition that no row could have.
		if len(s.held[m.place]) > 0 && !slices.Contains(places, m.place) {
			places = append(places, m.place)
		}
	}
	for _, p := range places {
		s.expect(read{place: p})
	}
}

// send makes one write, and leaves the model alone.
func (s *suite) send(w ...mutation) error { return s.sendLent(w, lender(nil).mutations(w)) }

func (s *suite) sendLent(w write, lent []rowcache.Mutation) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	return call(s.ctx, w, func() error { return s.Change(ctx, lent) })
}

// expectWritten adds a write to the model, and reads it back.
func (s *suite) expectWritten(w ...mutation) {
	defer explain("after %v", write(w))
	s.held = s.held.with(w...)
	s.expectAll(w...)
}

func (s *suite) apply(w ...mutation) {
	must(s.send(w...))
	s.expectWritten(w...)
}

// become makes the source hold target. It does not use apply, whose update of the model
// copies a partition for each mutation.
func (s *suite) become(target model) {
	steps := s.held.stepsTo(target)
	if len(steps) == 0 {
		return
	}
	must(s.send(steps...))
	s.held = target
	defer explain("after %v", write(steps))
	s.expectAll(steps...)
}

// thin leaves only the notable rows in the notable partitions, which makes it cheap
// to read them back after each of many writes.
func (s *suite) thin() {
	target := s.sample.with()
	for _, p := range s.places {
		target[p] = s.sample.notableRows(p)
	}
	s.become(target)
}
