package sourcetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A ledger lends slices with spare capacity, and remembers what they held.
type ledger struct{ lent, original [][]byte }

func (l *ledger) lend(s string) []byte {
	b := []byte(s + "not the source's")
	l.lent, l.original = append(l.lent, b), append(l.original, bytes.Clone(b))
	return b[:len(s):len(b)]
}

func (l *ledger) checkUnchanged() error {
	for i, b := range l.lent {
		if !bytes.Equal(b, l.original[i]) {
			return fmt.Errorf("an argument and its spare capacity were %s, and are now %s", quote(string(l.original[i])), quote(string(b)))
		}
	}
	return nil
}

func leavesBounds(ctx context.Context, s *suite) error {
	for _, c := range s.shortReads() {
		var l ledger
		c.lend = l.lend
		if err := c.expect(ctx, s.source, s.held); err != nil {
			return err
		}
		if err := l.checkUnchanged(); err != nil {
			return fmt.Errorf("%v: %w", c, err)
		}
	}
	return nil
}

// forgetsBounds passes all arguments in the same three buffers.
func forgetsBounds(ctx context.Context, s *suite) error {
	var buffers [3][]byte
	next := 0
	lend := func(arg string) []byte {
		b := &buffers[next%len(buffers)]
		next++
		*b = append((*b)[:0], arg...)
		return slices.Clip(*b)
	}
	calls := s.shortReads()
	for _, c := range slices.Concat(calls, calls) {
		c.lend = lend
		if err := c.expect(ctx, s.source, s.held); err != nil {
			return fmt.Errorf("with the buffers of earlier reads used again: %w", err)
		}
	}
	return nil
}

// mixedWrite returns mutations of every kind, in no order that a source might prefer.
func (s *suite) mixedWrite() []mutation {
	first := s.puts()[0]
	mutations := slices.Concat(s.overwrites(), s.puts()[1:], s.deletes()[:1],
		[]mutation{removeRange(first.place, span{start: first.key, end: first.key + "\x00"})})
	slices.Reverse(mutations)
	return mutations
}

// lendWrite makes a write with the bytes of a ledger. after runs once it has returned.
func (s *suite) lendWrite(ctx context.Context, after func(*ledger, []rowcache.Mutation) error) error {
	var l ledger
	mutations := s.mixedWrite()
	lent := lendMutations(mutations, l.lend)
	err := call(ctx, func() error { return s.writer.Write(ctx, lent) })
	if err == nil {
		err = after(&l, lent)
	}
	if err != nil {
		return fmt.Errorf("%v: %w", writeCall(mutations), err)
	}
	s.held = s.held.with(mutations...)
	return s.expectAfter(ctx, s.held, mutations)
}

func leavesMutations(ctx context.Context, s *suite) error {
	return s.lendWrite(ctx, func(l *ledger, lent []rowcache.Mutation) error {
		if err := l.checkUnchanged(); err != nil {
			return err
		}
		if !reflect.DeepEqual(lent, lendMutations(s.mixedWrite(), new(ledger).lend)) {
			return errors.New("the slice of mutations was changed")
		}
		return nil
	})
}

func forgetsMutations(ctx context.Context, s *suite) error {
	return s.lendWrite(ctx, func(l *ledger, lent []rowcache.Mutation) error {
		for _, b := range l.lent {
			for i := range b {
				b[i] ^= 0xff
			}
		}
		clear(lent)
		return nil
	})
}
