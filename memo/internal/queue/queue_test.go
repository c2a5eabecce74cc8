package queue

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLowestFollowsRisenPriorities(t *testing.T) {
	var q Queue[int, int]
	actual := []int{0, 1, 2, 3, 4}
	places := make([]Place[int, int], len(actual))
	for i := range places {
		q.Add(&places[i], actual[i], i)
	}
	actual[0], actual[1] = 9, 7
	q.Remove(&places[3])
	q.Remove(&places[3])
	var order []int
	for q.Len() > 0 {
		_, i := q.Lowest(func(i int) int { return actual[i] })
		q.Remove(&places[i])
		order = append(order, i)
	}
	require.Equal(t, []int{2, 4, 1, 0}, order)
}

func TestLowestEndsWhilePrioritiesKeepRising(t *testing.T) {
	var q Queue[int, int]
	for i := range 3 {
		q.Add(new(Place[int, int]), 0, i)
	}
	asked := 0
	q.Lowest(func(int) int {
		asked++
		return asked
	})
	require.Equal(t, 3, asked)
}
