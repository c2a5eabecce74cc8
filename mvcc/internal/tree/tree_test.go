package tree

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// threeLevels is more records than a tree of two levels holds.
const threeLevels = fanout*fanout + 500

// A model is one tree, and its keys in order.
type model struct {
	Forest
	t     *testing.T
	tree  ref
	keys  []int
	moved map[arena.Purpose]int
}

func newModel(t *testing.T) *model {
	a, err := arena.New(sealed.Token{}, 1<<20)
	require.NoError(t, err)
	t.Cleanup(a.Close)
	m := &model{Forest: New(a), t: t, tree: a.TryAlloc(arena.Version, 16), moved: map[arena.Purpose]int{}}
	m.anchor(m.tree).Root = 0
	return m
}

func encode(key int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(key)) }

func (m *model) keyAt(p Pos) int { return int(binary.BigEndian.Uint32(m.recs.Key(m.At(p)))) }

// seek returns the place of a key in the tree and in the model.
func (m *model) seek(key int) (p Pos, i int, found bool) {
	i, found = slices.BinarySearch(m.keys, key)
	p, exact := m.Seek(m.tree, encode(key))
	require.Equal(m.t, found, exact)
	if i == len(m.keys) {
		require.Zero(m.t, m.At(p))
	} else {
		require.Equal(m.t, m.keys[i], m.keyAt(p))
	}
	return p, i, found
}

func (m *model) put(key int) {
	p, i, found := m.seek(key)
	name := record.Name{Key: encode(key)}
	require.Zero(m.t, m.arena.Reserve())
	rec := m.arena.Alloc(arena.Row, name.Size(0, 0))
	m.recs.Write(rec, &name, nil, 0)
	old := m.At(p)
	if found {
		m.Replace(old, rec)
		m.arena.Free(old)
	} else {
		m.Insert(m.tree, p, rec)
		m.keys = slices.Insert(m.keys, i, key)
	}
	m.arena.Unreserve()
}

func (m *model) delete(key int) {
	if p, i, found := m.seek(key); found {
		rec := m.At(p)
		m.Remove(rec)
		m.arena.Free(rec)
		m.keys = slices.Delete(m.keys, i, i+1)
	}
}

func (m *model) Moved(from, to ref) {
	purpose := m.arena.PurposeOf(to)
	m.moved[purpose]++
	switch purpose {
	case arena.Row:
		m.Replace(from, to)
	case arena.Tree:
		m.NodeMoved(from, to)
	default:
		m.tree = to
		m.AnchorMoved(to)
	}
}

func (m *model) verify() {
	require.NoError(m.t, m.Check(m.tree))
	var forward, backward []int
	for p := m.First(m.tree); m.At(p) != 0; p = m.Next(p) {
		forward = append(forward, m.keyAt(p))
		require.True(m.t, m.Locate(m.At(p)) == p && m.TreeOf(m.At(p)) == m.tree)
	}
	for p := m.Last(m.tree); m.At(p) != 0; p = m.Prev(p) {
		backward = append(backward, m.keyAt(p))
	}
	slices.Reverse(backward)
	require.True(m.t, slices.Equal(m.keys, forward), "forward")
	require.True(m.t, slices.Equal(m.keys, backward), "backward")
	require.Equal(m.t, len(m.keys) == 1, m.Only(m.tree) != 0)
}

func TestTreeGrowsAndShrinksInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	shuffled := random.Perm(threeLevels)
	orders := map[string]func(int) int{
		"ascending":  func(i int) int { return i },
		"descending": func(i int) int { return threeLevels - 1 - i },
		"random":     func(i int) int { return shuffled[i] },
	}
	for in, inserted := range orders {
		for out, removed := range orders {
			t.Run(in+" in, "+out+" out", func(t *testing.T) {
				m := newModel(t)
				verifySome := func() {
					if n := len(m.keys); n < 70 || n%500 == 0 {
						m.verify()
					}
				}
				for i := range threeLevels {
					m.put(inserted(i))
					verifySome()
				}
				require.EqualValues(t, 2, m.node(m.anchor(m.tree).Root).level)
				for i := range threeLevels {
					m.delete(removed(i))
					verifySome()
				}
				assert.Zero(t, m.arena.Used(arena.Tree))
			})
		}
	}
}

func TestTreeSurvivesChurnAndMoves(t *testing.T) {
	m := newModel(t)
	random := rand.New(rand.NewPCG(3, 4))
	for round := range 20 {
		for range 1500 {
			key := random.IntN(2 * threeLevels)
			if random.IntN(20) < round {
				m.delete(key)
			} else {
				m.put(key)
			}
		}
		// Raising the floor moves the lowest blocks, whatever they are.
		require.Zero(t, m.arena.RaiseFloor(64<<10, m))
		m.arena.LowerFloor(0)
		m.verify()
	}
	assert.Len(t, m.moved, 3, "records, nodes and the anchor")
}

func TestNodesStayWellFilled(t *testing.T) {
	m := newModel(t)
	m.put(0)
	assert.Equal(t, nodeHeader+smallestLeaf*refBytes, m.arena.Used(arena.Tree))
	for key := range threeLevels {
		m.put(key)
	}
	assert.Less(t, m.arena.Used(arena.Tree), 5*len(m.keys), "keys that arrive in order")
	for key := range threeLevels {
		if key%10 != 0 {
			m.delete(key)
		}
	}
	assert.Less(t, m.arena.Used(arena.Tree), 14*len(m.keys), "after nine in ten are removed")
}
