// Package queue is a priority queue whose members carry their own place in it.
package queue

import (
	"cmp"
	"container/heap"
	"slices"
)

// A Place is a value's membership of one Queue. The zero Place is in none.
type Place[P cmp.Ordered, T any] struct {
	priority P
	value    T
	rank     int // its index plus one
}

// A Queue yields the value with the lowest priority. The zero Queue is empty.
type Queue[P cmp.Ordered, T any] struct{ places places[P, T] }

// Len returns the number of values.
func (q *Queue[P, T]) Len() int { return len(q.places) }

// First returns the lowest priority and its value. The queue must not be empty.
func (q *Queue[P, T]) First() (P, T) { return q.places[0].priority, q.places[0].value }

// Add puts a value in the queue, by a place that is in none.
func (q *Queue[P, T]) Add(p *Place[P, T], priority P, value T) {
	p.priority, p.value = priority, value
	heap.Push(&q.places, p)
}

// Remove takes a place out, if it is in the queue.
func (q *Queue[P, T]) Remove(p *Place[P, T]) {
	if p.rank > 0 {
		heap.Remove(&q.places, p.rank-1)
	}
}

// Lowest is First for priorities that rise without the queue being told: actual
// gives a value's present one. It ends even if they keep rising meanwhile.
func (q *Queue[P, T]) Lowest(actual func(T) P) (P, T) {
	for range q.places {
		first := q.places[0]
		priority := actual(first.value)
		if priority <= first.priority {
			break
		}
		first.priority = priority
		heap.Fix(&q.places, 0)
	}
	return q.First()
}

type places[P cmp.Ordered, T any] []*Place[P, T]

func (s places[P, T]) Len() int           { return len(s) }
func (s places[P, T]) Less(i, j int) bool { return s[i].priority < s[j].priority }

func (s places[P, T]) Swap(i, j int) {
	s[i], s[j] = s[j], s[i]
	s[i].rank, s[j].rank = i+1, j+1
}

func (s *places[P, T]) Push(x any) {
	p := x.(*Place[P, T])
	*s = append(*s, p)
	p.rank = len(*s)
}

func (s *places[P, T]) Pop() any {
	n := len(*s) - 1
	p := (*s)[n]
	p.rank, (*s)[n], *s = 0, nil, (*s)[:n]
	if n > 0 && n*8 < cap(*s) {
		*s = slices.Clone(*s)
	}
	return p
}
