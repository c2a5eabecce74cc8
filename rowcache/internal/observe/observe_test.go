package observe_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/observe"
)

func newObservers() *observe.Observers[string] {
	os := new(observe.Observers[string])
	os.Init()
	return os
}

// begin starts a change, which the observers hear of unless it is empty.
func begin(os *observe.Observers[string], change string) *observe.Notice {
	n := observe.NewNotice()
	os.Begin(n, func() (string, bool) { return change, change != "" })
	return n
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestAnObserverHearsBothEndsOfAChange(t *testing.T) {
	os := newObservers()
	var heard []string
	remove := os.Add(func(change string) func() {
		heard = append(heard, "begin "+change)
		return func() { heard = append(heard, "end "+change) }
	})
	require.True(t, os.Any())
	begin(os, "").End()
	n := begin(os, "a")
	remove()
	require.False(t, os.Any())
	begin(os, "b").End()
	n.End()
	require.Equal(t, []string{"begin a", "end a"}, heard)
}

func TestABarrierWaitsForAllEarlierChangesAndNoLaterOne(t *testing.T) {
	os := newObservers()
	require.True(t, closed(os.Barrier()))
	a, first := begin(os, "a"), os.Barrier()
	b, second := begin(os, "b"), os.Barrier()
	defer begin(os, "c").End()

	b.End()
	require.False(t, closed(first) || closed(second))
	a.End()
	require.True(t, closed(first) && closed(second))
}

func TestAChangeEndsAlthoughAnObserverPanics(t *testing.T) {
	os := newObservers()
	ended := 0
	for range 2 {
		os.Add(func(string) func() {
			return func() {
				ended++
				panic("observer")
			}
		})
	}
	require.NotPanics(t, begin(os, "a").End)
	require.Equal(t, 2, ended)
	require.True(t, closed(os.Barrier()))
}
