package reclaim_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/reclaim"
)

const budget, blockSize = 256 << 10, 128

// A holder has blocks of one size, each of them live or dead. It frees the last first.
type holder struct {
	reclaim.Reclaimer
	arena                 *arena.Arena
	live, dead            []arena.Ref
	floor                 int
	freed, evicted, moved int
}

// newHolder returns a holder whose arena is full of live blocks.
func newHolder(t *testing.T) *holder {
	a, err := arena.New(sealed.Token{}, budget)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, a.Check())
		a.Close()
	})
	h := &holder{arena: a}
	h.Reclaimer = reclaim.New(sealed.Token{}, a, h, noLender{})
	h.fill()
	return h
}

func (h *holder) fill() {
	for h.arena.Fits(blockSize) {
		h.live = append(h.live, h.arena.TryAlloc(arena.Row, blockSize))
	}
}

// kill makes every nth of the live blocks dead.
func (h *holder) kill(n int) {
	live := h.live[:0]
	for i, ref := range h.live {
		if i%n == 0 {
			h.dead = append(h.dead, ref)
		} else {
			live = append(live, ref)
		}
	}
	h.live = live
}

func (h *holder) pop(from *[]arena.Ref, count *int) bool {
	n := len(*from)
	if n > 0 {
		h.arena.Free((*from)[n-1])
		*from = (*from)[:n-1]
		*count++
	}
	return n > 0
}

func (h *holder) FreeDead() bool { return h.pop(&h.dead, &h.freed) }

func (h *holder) EvictBatch(bytes, steps int) (some bool) {
	for goal := h.arena.Room() + bytes; steps > 0 && h.arena.Room() < goal && h.pop(&h.live, &h.evicted); steps-- {
		some = true
	}
	return some
}

func (h *holder) EvictForReuse() int {
	h.pop(&h.live, &h.evicted)
	return blockSize
}

func (h *holder) FloorWanted() int { return h.floor }

func (h *holder) Moved(from, to arena.Ref) {
	h.moved++
	if i := slices.Index(h.live, from); i >= 0 {
		h.live[i] = to
	} else {
		h.dead[slices.Index(h.dead, from)] = to
	}
}

func (h *holder) makeRoom(size int) {
	for !h.arena.Fits(size) {
		h.MakeRoom(arena.Need(size))
	}
}

func (h *holder) shrinkTo(t *testing.T, budget int) (steps int) {
	require.NoError(t, h.arena.SetBudget(budget))
	for done := false; !done; steps++ {
		var err error
		done, err = h.Shrink()
		require.NoError(t, err)
	}
	return steps
}

func TestDeadBlocksGoBeforeAnyIsEvicted(t *testing.T) {
	for name, work := range map[string]func(*holder){
		"on demand":   func(h *holder) { h.makeRoom(blockSize) },
		"eagerly":     (*holder).KeepHeadroom,
		"early":       (*holder).EvictEarly,
		"in a shrink": func(h *holder) { h.shrinkTo(t, budget*3/4) },
	} {
		h := newHolder(t)
		h.kill(2)
		work(h)
		assert.Positive(t, h.freed, name)
		assert.NotEmpty(t, h.dead, "%s: the work is in proportion", name)
		assert.Zero(t, h.evicted, name)
	}
}

func TestScatteredMemoryIsCompactedRatherThanEvicted(t *testing.T) {
	h := newHolder(t)
	h.kill(2)
	for h.FreeDead() {
	}
	h.makeRoom(budget / 8)
	assert.Positive(t, h.moved)
	assert.Zero(t, h.evicted)
}

func TestEvictionIsInProportionToTheNeed(t *testing.T) {
	for _, size := range []int{blockSize, 4 << 10, budget / 8} {
		h := newHolder(t)
		h.makeRoom(size)
		assert.InDelta(t, size, h.evicted*blockSize, float64(size/4+2<<10))
	}
}

func TestKeepHeadroomEvictsABatchAtATime(t *testing.T) {
	h := newHolder(t)
	h.KeepHeadroom()
	assert.Equal(t, 2<<10, h.evicted*blockSize)
	for range 100 {
		h.KeepHeadroom()
	}
	assert.Equal(t, budget/64, h.arena.Room())
}

func TestEvictingEarlyTakesThePlaceOfBatches(t *testing.T) {
	h := newHolder(t)
	for range 100 {
		h.EvictEarly()
	}
	assert.Equal(t, budget/64+2<<10, h.arena.Room())
	for range 100 {
		h.live = append(h.live, h.arena.TryAlloc(arena.Row, blockSize))
		before := h.evicted
		h.KeepHeadroom()
		require.Equal(t, before, h.evicted)
		h.EvictEarly()
		require.Equal(t, before+1, h.evicted)
	}
}

func TestKeepHeadroomRaisesTheFloor(t *testing.T) {
	h := newHolder(t)
	h.floor = 32 << 10
	for range 100 {
		h.KeepHeadroom()
	}
	assert.GreaterOrEqual(t, h.arena.Floor(), h.floor)
	assert.Less(t, h.evicted*blockSize, h.floor+8<<10)
}

func TestShrinkGoesInStepsAndKeepsWhatFits(t *testing.T) {
	h := newHolder(t)
	slices.Reverse(h.live) // the survivors lie beyond the new limit
	assert.Greater(t, h.shrinkTo(t, budget/2), 10)
	assert.Greater(t, len(h.live)*blockSize, budget/2*85/100)
	assert.Less(t, int(slices.Max(h.live))*8, budget/2)
}

func TestNeedThatNoEvictionCanMeetPanicsRatherThanLoops(t *testing.T) {
	h := newHolder(t)
	assert.Panics(t, func() { h.makeRoom(budget) })
	assert.Empty(t, h.live)
}

func TestReclaimingAllocatesNothing(t *testing.T) {
	h := newHolder(t)
	h.dead = make([]arena.Ref, 0, len(h.live))
	assert.Zero(t, testing.AllocsPerRun(5, func() {
		h.kill(10)
		h.KeepHeadroom()
		h.makeRoom(budget / 4)
		h.fill()
	}))
	assert.Positive(t, min(h.freed, h.evicted, h.moved))
	assert.Equal(t, (len(h.live)+len(h.dead))*blockSize, h.arena.Used(arena.Row))
}

type noLender struct{}

func (noLender) Borrow(arena.Need) bool { return false }
func (noLender) Evicted(int)            {}
