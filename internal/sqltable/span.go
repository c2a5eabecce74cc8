package sqltable

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A Span is a run of rows that one index search finds: the leading columns are
// equal to given values, and the next lies between two edges.
//
// A range takes several spans, because SQL's row values, as in (a, b) > (?, ?),
// cope with neither NULL nor columns of mixed direction.
type Span struct {
	Equal     relation.Row
	Low, High *edge // by value, whatever the column's direction; nil is open
}

type edge struct {
	Value     relation.Value
	Inclusive bool
}

// spansBetween returns, in order, the spans from lo to hi among the rows that
// begin with equal. The cuts are over the columns after those.
func spansBetween(columns []Column, equal relation.Row, lo, hi Cut) []Span {
	openLo := len(lo.Prefix) == 0
	openHi := len(hi.Prefix) == 0
	switch {
	case openLo && lo.After, openHi && !hi.After:
		return nil
	case openLo && openHi:
		return []Span{{Equal: equal}}
	}
	c := &columns[len(equal)]
	within := func(v relation.Value, lo, hi Cut) []Span {
		return spansBetween(columns, append(slices.Clip(equal), v), lo, hi)
	}
	if !openLo && !openHi {
		switch order := bytes.Compare(lo.Prefix[0].Element, hi.Prefix[0].Element); {
		case order == 0:
			return within(lo.Prefix[0], lo.tail(), hi.tail())
		case (order > 0) != c.Desc:
			return nil
		}
	}

	var first, last []Span
	var from, to *edge
	if !openLo {
		from = &edge{lo.Prefix[0], len(lo.Prefix) == 1 && !lo.After}
		if len(lo.Prefix) > 1 {
			first = within(lo.Prefix[0], lo.tail(), AfterAll)
		}
	}
	if !openHi {
		to = &edge{hi.Prefix[0], len(hi.Prefix) == 1 && hi.After}
		if len(hi.Prefix) > 1 {
			last = within(hi.Prefix[0], BeforeAll, hi.tail())
		}
	}
	if !c.Desc {
		return slices.Concat(first, c.splitNull(Span{equal, from, to}), last)
	}
	middle := c.splitNull(Span{equal, to, from})
	slices.Reverse(middle)
	return slices.Concat(first, middle, last)
}

// splitNull gives NULL, the lowest value, a span of its own where an upper edge
// would drop it: no comparison with NULL is true. In what it returns, the only
// edge at NULL is an exclusive low one.
//
// Where NULL is the highest value, as it may be for a partition, all is mirrored.
func (c Column) splitNull(s Span) (spans []Span) {
	if c.NullsHigh {
		c.NullsHigh = false
		spans = c.splitNull(Span{s.Equal, s.High, s.Low})
		for i, s := range spans {
			spans[i].Low, spans[i].High = s.High, s.Low
		}
		slices.Reverse(spans)
		return spans
	}
	hasNull := s.Low == nil || s.Low.Value.IsNull() && s.Low.Inclusive
	if s.High == nil {
		if hasNull {
			s.Low = nil
		}
		return []Span{s}
	}
	if hasNull && c.Nullable && (!s.High.Value.IsNull() || s.High.Inclusive) {
		spans = append(spans, Span{Equal: append(slices.Clip(s.Equal), relation.Null())})
	}
	if s.High.Value.IsNull() {
		return spans
	}
	if s.Low != nil && s.Low.Value.IsNull() {
		s.Low = nil
	}
	return append(spans, s)
}

// separateNulls splits each span that has both NULL and values in a column whose index has
// those in the other order. The index then serves either part.
func separateNulls(columns []Column, spans []Span) []Span {
	for i := 0; i < len(spans); i++ {
		s := spans[i]
		if len(s.Equal) == len(columns) || s.Low != nil || s.High != nil {
			continue
		}
		if c := &columns[len(s.Equal)]; c.Nullable && c.IndexedNullsHigh {
			first, second := Span{Equal: append(slices.Clip(s.Equal), relation.Null())}, Span{Equal: s.Equal, Low: &edge{Value: relation.Null()}}
			if c.Desc {
				first, second = second, first
			}
			spans = slices.Replace(spans, i, i+1, first, second)
			i-- // the next column may need it too
		}
	}
	return spans
}
