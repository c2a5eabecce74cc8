package arena_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
)

const header = 4 // the bytes of a block that belong to the arena

var purposes = []arena.Purpose{arena.Row, arena.Partition, arena.Version, arena.Tree, arena.Index}

type block struct {
	ref     arena.Ref
	purpose arena.Purpose
	content []byte
}

// A model is an arena, and what its blocks and its floor must hold.
type model struct {
	*arena.Arena
	t      *testing.T
	random *rand.Rand
	blocks []block
	below  []byte
	moves  int
}

func newModel(t *testing.T, budget int, seed uint64) *model {
	a, err := arena.New(sealed.Token{}, budget)
	require.NoError(t, err)
	t.Cleanup(a.Close)
	return &model{Arena: a, t: t, random: rand.New(rand.NewPCG(seed, 0))}
}

func (m *model) bytes(b block) []byte { return m.Memory().Bytes(b.ref, header, len(b.content)) }

func (m *model) scribble(b []byte) []byte {
	start := m.random.Int()
	for i := range b {
		b[i] = byte(start + i)
	}
	return bytes.Clone(b)
}

func (m *model) keep(ref arena.Ref, p arena.Purpose, size int) {
	m.blocks = append(m.blocks, block{ref, p, m.scribble(m.Memory().Bytes(ref, header, size-header))})
}

func (m *model) tryAlloc(p arena.Purpose, size int) bool {
	fits, ref := m.Fits(size), m.TryAlloc(p, size)
	require.Equal(m.t, fits, ref != 0)
	if fits {
		m.keep(ref, p, size)
	}
	return fits
}

func (m *model) free(i int) {
	m.Free(m.blocks[i].ref)
	m.blocks[i] = m.blocks[len(m.blocks)-1]
	m.blocks = m.blocks[:len(m.blocks)-1]
}

func (m *model) freeAny() { m.free(m.random.IntN(len(m.blocks))) }

func (m *model) Moved(from, to arena.Ref) {
	for i := range m.blocks {
		if b := &m.blocks[i]; b.ref == from {
			require.Equal(m.t, b.content, m.bytes(*b), "the old copy")
			b.ref = to
			require.Equal(m.t, b.content, m.bytes(*b), "the new copy")
			m.moves++
			return
		}
	}
	require.Failf(m.t, "an unknown block moved", "from %d", from)
}

func (m *model) makeRoom(need arena.Need) {
	if m.Room() < int(need) || !m.Compact(need, m.Budget(), m) {
		m.freeAny()
	}
}

func (m *model) setBudget(budget int) {
	require.NoError(m.t, m.SetBudget(budget))
	for m.Room() < 0 {
		m.freeAny()
	}
	for {
		done, need, err := m.Shrink(m)
		require.NoError(m.t, err)
		require.NoError(m.t, m.Check())
		switch {
		case done:
			return
		case need != 0:
			m.makeRoom(need)
		default: // other work goes on between the steps
			m.tryAlloc(arena.Row, 8+m.random.IntN(100))
		}
	}
}

func (m *model) verify() {
	require.NoError(m.t, m.Check())
	used := map[arena.Purpose]int{}
	for _, b := range m.blocks {
		start, size := int(b.ref)*8, (header+len(b.content)+7)&^7
		used[b.purpose] += size
		if start < m.Floor() || start+size > m.Budget() || m.PurposeOf(b.ref) != b.purpose || !bytes.Equal(b.content, m.bytes(b)) {
			require.Failf(m.t, "a block is damaged or out of bounds", "%d bytes at %d", size, start)
		}
	}
	for _, p := range purposes {
		require.Equal(m.t, used[p], m.Used(p))
	}
	require.True(m.t, bytes.Equal(m.below, m.Memory().Bytes(0, 0, len(m.below))), "the array below the floor")
}

func (m *model) step() {
	size, p := 8+m.random.IntN(1<<m.random.IntN(13)), purposes[m.random.IntN(len(purposes))]
	switch op := m.random.IntN(100); {
	case op < 35 || len(m.blocks) == 0:
		m.tryAlloc(p, size)
	case op < 50:
		if need := m.Reserve(size, 600); need != 0 {
			m.makeRoom(need)
			return
		}
		// The 600 bytes go unused, and small blocks need no mention.
		for _, size := range []int{size, 512, 24} {
			m.keep(m.Alloc(p, size), p, size)
		}
		m.Unreserve()
	case op < 85:
		m.freeAny()
	case op < 90:
		b := &m.blocks[m.random.IntN(len(m.blocks))]
		b.content = b.content[:m.random.IntN(len(b.content)+1)]
		m.Trim(b.ref, header+len(b.content))
	case op < 96:
		met := m.Compact(arena.Need(4*size), 8*size, m)
		require.Equal(m.t, m.Fits(4*size), met)
	case op < 99:
		floor := m.random.IntN(16 << 10)
		m.below = m.below[:min(floor, len(m.below))]
		m.LowerFloor(floor)
		for need := m.RaiseFloor(floor, m); need != 0; need = m.RaiseFloor(floor, m) {
			m.makeRoom(need)
		}
		require.GreaterOrEqual(m.t, m.Floor(), floor)
		m.verify()
		m.below = m.scribble(m.Memory().Bytes(0, 0, floor))
	default:
		m.setBudget(96<<10 + m.random.IntN(128<<10))
	}
}

func TestRandomUseAgreesWithAModel(t *testing.T) {
	seeds := uint64(8)
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		m := newModel(t, 128<<10, seed)
		for i := range 4000 {
			m.step()
			if i%5 == 0 {
				m.verify()
			}
		}
		assert.Greater(t, m.moves, 100)
	}
}

func TestFreedNeighboursJoin(t *testing.T) {
	m := newModel(t, arena.MinBudget, 1)
	room := m.Room()
	for m.tryAlloc(arena.Row, 64) {
		require.GreaterOrEqual(t, m.Room(), 0)
	}
	assert.Len(t, m.blocks, room/64)
	for len(m.blocks) > 0 {
		m.freeAny()
	}
	assert.Equal(t, room, m.Room())
	assert.True(t, m.Fits(room))
	assert.False(t, m.Fits(room+1))
}

func TestCompactionMakesOneSizesMemoryUsableByAnother(t *testing.T) {
	m := newModel(t, arena.MinBudget, 1)
	for m.tryAlloc(arena.Row, 64) {
	}
	for i := len(m.blocks) - 1; i >= 0; i -= 2 {
		m.free(i)
	}
	need := arena.Need(m.Room() * 3 / 4)
	require.False(t, m.Fits(128))
	assert.False(t, m.Compact(need, 640, m))
	assert.LessOrEqual(t, m.moves, 10, "the effort bounds the work")
	assert.True(t, m.Compact(need, m.Budget(), m))
	assert.True(t, m.tryAlloc(arena.Tree, int(need)))
	m.verify()
}

func TestReservationHoldsWhenNoHoleIsLeft(t *testing.T) {
	m := newModel(t, arena.MinBudget, 1)
	room := m.Room()
	assert.EqualValues(t, room, m.Reserve(room), "the spare leaves too little")
	require.Zero(t, m.Reserve(2000, 1000))
	for m.tryAlloc(arena.Row, 24) {
	}
	m.keep(m.Alloc(arena.Row, 2000), arena.Row, 2000)
	for range 16 {
		m.keep(m.Alloc(arena.Tree, 512), arena.Tree, 512)
	}
	assert.PanicsWithValue(t, "arena: 1008 bytes were allocated but not reserved", func() { m.Alloc(arena.Row, 1008) })
	m.Unreserve()
	assert.True(t, m.Fits(1000), "what was not used is free again")
	m.verify()
}

func TestBudgetGrowsFarWithItsContents(t *testing.T) {
	m := newModel(t, arena.MinBudget, 1)
	for m.tryAlloc(arena.Row, 1000) {
	}
	m.setBudget(256 * arena.MinBudget) // beyond the addresses that were reserved
	assert.True(t, m.tryAlloc(arena.Row, 1<<20))
	m.verify()
}

func TestBadBudgetsAreRefused(t *testing.T) {
	for _, budget := range []int{-1, arena.MinBudget - 1, arena.MaxBudget + 1} {
		_, err := arena.New(sealed.Token{}, budget)
		assert.ErrorContains(t, err, "outside")
	}
	m := newModel(t, 2*arena.MinBudget, 1)
	require.NoError(t, m.SetBudget(arena.MinBudget))
	done, _, err := m.Shrink(m)
	require.NoError(t, err)
	require.False(t, done)
	assert.ErrorContains(t, m.SetBudget(2*arena.MinBudget), "has not finished")
}
