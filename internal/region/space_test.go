//go:build (linux || darwin || windows) && !shoal_invariants

package region

import (
	"math/bits"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const mib = 1 << 20

func open(t *testing.T, size int) *Memory {
	m := new(Memory)
	require.NoError(t, m.Resize(size, 0))
	t.Cleanup(m.Close)
	return m
}

func (s *space) mapped() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.data.bytes)
}

func collectUntil(t *testing.T, done func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		runtime.GC()
		return done()
	}, 20*time.Second, time.Millisecond)
}

// readAll does to every page of a view what a late reader may.
func readAll(v *View) {
	var sum byte
	for ref := Ref(0); v.Holds(ref, Word); ref += 4096 / Word {
		sum += v.Bytes(ref, 4096+Overhang-1, 1)[0]
		v.Mark(ref)
	}
	runtime.KeepAlive(sum)
}

func TestARegionGrowsInPlaceAndMapsOnlyWhatItNeeds(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("no slots")
	}
	m := open(t, 2*mib)
	start := m.base
	for size := 3 * mib; size < 1<<30; size += size / 2 &^ 4095 {
		require.NoError(t, m.Resize(size, 0))
		require.Equal(t, start, m.base)
		m.Bytes(0, size-1, 1)[0] = 1
	}
	require.LessOrEqual(t, m.View().lease.space.mapped(), int(m.View().size)+2*granule)
}

func TestARegionMovesIfItsNextAddressesAreTaken(t *testing.T) {
	m := open(t, 2*mib)
	old := m.View()
	copy(m.Bytes(100, 0, 4), "kept")
	old.Mark(100)
	mapped := old.lease.space.mapped()
	if neighbour, err := reserve(uintptr(old.base)+uintptr(mapped), granule); err == nil {
		defer release(neighbour)
	}
	require.NoError(t, m.Resize(mapped+mib, mib))
	require.NotEqual(t, old.base, m.base)
	require.Equal(t, "kept", string(m.Bytes(100, 0, 4)))
	require.True(t, m.View().Marked(100))
	readAll(old)
}

func TestAddressesStayMappedExactlyAsLongAsAViewHasThem(t *testing.T) {
	m := open(t, 4*mib)
	require.NoError(t, m.Resize(64*mib, 0))
	old := m.View()
	require.NoError(t, m.Resize(4*mib, 0))
	s := old.lease.space
	for range 3 {
		runtime.GC()
		readAll(old)
	}
	collectUntil(t, func() bool { return s.mapped() < 32*mib })

	require.NoError(t, m.Resize(48*mib, 0))
	m.Bytes(0, 48*mib-1, 1)[0] = 1
	old = m.View()
	m.Close()
	for range 3 {
		runtime.GC()
		readAll(old)
	}
	s = old.lease.space
	collectUntil(t, func() bool { return s.mapped() == 0 })
}

func TestALateReaderCannotHarmTheRegionThatReusesItsAddresses(t *testing.T) {
	collectUntil(t, func() bool {
		process.mu.Lock()
		defer process.mu.Unlock()
		return len(process.retired) == 0
	})
	first := open(t, 8*mib)
	old := first.View()
	first.Close()
	second := open(t, 4*mib)
	require.Equal(t, old.base, second.base)
	data := second.Bytes(0, 0, 4*mib)
	clear(data)
	runtime.GC()
	readAll(old)
	require.Equal(t, make([]byte, 4*mib), data)
}

func TestWithoutSlotsAddressesStayInProportion(t *testing.T) {
	process.mu.Lock()
	next, free := process.nextSlot, process.freeSlots
	process.nextSlot = slotsEnd
	process.freeSlots = nil
	process.retired = map[*space]struct{}{}
	process.mu.Unlock()
	defer func() {
		process.mu.Lock()
		defer process.mu.Unlock()
		process.nextSlot = next
		process.freeSlots = append(process.freeSlots, free...)
	}()
	m := open(t, mib)
	copy(m.Bytes(100, 0, 4), "kept")
	for _, size := range []int{2, 3, 9, 10, 40, 100, 90, 20, 1} {
		require.NoError(t, m.Resize(size*mib, mib))
		require.Equal(t, "kept", string(m.Bytes(100, 0, 4)))
		m.Bytes(0, size*mib-1, 1)[0] = 1
		collectUntil(t, func() bool { return m.View().lease.space.mapped() <= 4*size*mib+3*hugePage })
	}
}
