package mvcc

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/lru"
)

func TestARunIsHeldToItsSoonestDeadline(t *testing.T) {
	const rows, odd = 40, 20
	const passed, sooner, usual = Deadline(1), Deadline(1 << 61), Deadline(1 << 62)
	oddRow := func(f *fixture) { f.put(number(2*odd), nil) }
	oddGap := func(f *fixture) {
		f.deleteRange(keyspan.Span{Start: keyspan.Point(number(2*odd - 2)).End, End: number(2 * odd)})
	}
	for name, c := range map[string]struct {
		write             func(*fixture)
		deadline, expires Deadline
		forward, reverse  int
	}{
		"a sooner row":   {oddRow, sooner, sooner, rows, rows},
		"a sooner gap":   {oddGap, sooner, sooner, rows, rows},
		"an expired row": {oddRow, passed, usual, odd, rows - odd - 1},
		"an expired gap": {oddGap, passed, usual, odd, rows - odd},
	} {
		f := newFixture(t, Dated, lru.SIEVE)
		var loaded rowbuf.Rows
		for i := range rows {
			loaded.Append(number(2*i), number(i))
		}
		f.load(keyspan.Span{}, &loaded)
		f.options.Expires = c.deadline
		c.write(f)
		for reverse, want := range map[bool]int{false: c.forward, true: c.reverse} {
			var w keyspan.Walk
			var out rowbuf.Rows
			opts := ReadOptions{Seq: Latest}
			gap := false
			for w.Reset(keyspan.Span{}, reverse); !w.Done && !gap; {
				gap = f.Read(f.p, &w, &opts, 0, &out)
			}
			require.Equal(t, want, out.Len(), name)
			require.Equal(t, c.deadline == passed, gap, name)
			require.Equal(t, c.expires, opts.Expires, name)
		}
	}
}
