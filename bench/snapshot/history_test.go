package snapshot

import (
	"math"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A tick orders the calls and returns of writes.
type tick int64

type interval struct{ began, ended tick }

// A history knows when each write was under way. The writes to one row must not overlap.
type history struct {
	mu     sync.Mutex
	clock  tick
	writes map[rowID][]interval // the one at i makes version i+1
}

func newHistory() *history { return &history{writes: map[rowID][]interval{}} }

func (h *history) now() tick {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.clock
}

// begin returns the version to write.
func (h *history) begin(row rowID) version {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	h.writes[row] = append(h.writes[row], interval{h.clock, math.MaxInt64})
	return version(len(h.writes[row]))
}

func (h *history) end(row rowID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	h.writes[row][len(h.writes[row])-1].ended = h.clock
}

type sighting struct {
	row     rowID
	version version
}

// consistent reports whether all the versions can have been current at one moment,
// no earlier than from.
func (h *history) consistent(from tick, seen []sighting) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	until := tick(math.MaxInt64)
	for _, s := range seen {
		writes, v := h.writes[s.row], int(s.version)
		if v > len(writes) {
			return false
		}
		if v > 0 {
			from = max(from, writes[v-1].began)
		}
		if v < len(writes) {
			until = min(until, writes[v].ended)
		}
	}
	return from < until
}

func TestAViewOfTwoTimesIsCaught(t *testing.T) {
	h := newHistory()
	a := rowID{1, 0}
	b := rowID{2, 0}
	h.begin(a)
	assert.True(t, h.consistent(h.now(), []sighting{{a, 0}}))
	assert.True(t, h.consistent(h.now(), []sighting{{a, 1}}))
	h.end(a)
	h.begin(b)
	h.end(b)
	assert.True(t, h.consistent(0, []sighting{{a, 1}, {b, 0}}))
	assert.False(t, h.consistent(0, []sighting{{a, 0}, {b, 1}}), "the later write without the earlier")
	assert.False(t, h.consistent(h.now(), []sighting{{b, 0}}), "a write had returned")
	assert.False(t, h.consistent(0, []sighting{{a, 2}}), "nobody wrote it")
}
