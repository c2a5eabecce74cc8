package memo_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/memo"
)

// counter returns a volatile function that never gives the same value twice.
func counter() function {
	var n atomic.Int64
	return func(_ context.Context, r *memo.Reader, _ string) (string, error) {
		r.Volatile()
		return fmt.Sprint(n.Add(1)), nil
	}
}

func TestAVolatileQueryHasOneValueForEachRevision(t *testing.T) {
	f := newFixture(t, memo.Options{Memory: 1})
	f.warm("row", "")
	q := f.defineWith("counter", counter(), memo.QueryOptions[string]{Capacity: 1})
	q.expect("a", "1", 1)
	q.expect("b", "2", 2)
	q.expect("a", "1", 2)
	q.expect("b", "2", 2)
	f.memo.Advance()
	assert.Zero(t, q.counts().Records)
	q.expect("a", "3", 3)
	f.put("any row", "")
	q.expect("a", "4", 4)
	q.expect("a", "4", 4)
}

func TestReadersOfAnEndedRevisionStillAgree(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		q := f.define("counter", counter())
		slow := f.define("slow", after(g.pass, q.over("both", "known", "unknown").call))
		first, second := slow.start(f.Context(), "1"), slow.start(f.Context(), "2")
		q.expect("known", "1", 1)
		f.memo.Advance()
		q.expect("known", "2", 2)
		q.expect("unknown", "3", 3)
		g.open()
		assert.Equal(f, result{value: "14"}, <-first)
		assert.Equal(f, result{value: "14"}, <-second)
		slow.expect("1", "23", 3)
	})
}

func TestACallAfterAdvanceGetsNothingFromBeforeIt(t *testing.T) {
	inBubble(t, func(f *fixture) {
		g := make(gate)
		q := f.define("counter", after(g.pass, counter()))
		early := q.start(f.Context(), "")
		f.memo.Advance()
		late := q.start(f.Context(), "")
		g.open()
		assert.Equal(f, result{value: "1"}, <-early)
		assert.Equal(f, result{value: "2"}, <-late)
	})
}

func TestTimeEndsARevisionUnlessTheUserSaysOtherwise(t *testing.T) {
	for ttl, computations := range map[time.Duration]int64{0: 2, memo.Unlimited: 1} {
		synctest.Test(t, func(t *testing.T) {
			q := newFixture(t, memo.Options{VolatileTTL: ttl}).define("counter", counter()).over("top", "")
			q.expect("", "1", 1)
			time.Sleep(59 * time.Second)
			q.expect("", "1", 1)
			time.Sleep(2 * time.Second)
			q.expect("", fmt.Sprint(computations), computations)
		})
	}
}
