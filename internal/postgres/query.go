package postgres

import (
	"context"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/sqltable"
)

// end returns the end of a SELECT. It fixes some settings by a condition that runs once, before any
// value is made text. Its lock is the weakest that keeps other writers off a row, so that rows which
// refer to that can still be inserted.
func end(q *sqltable.Query, settings []string) (text string) {
	if len(settings) > 0 {
		text = " AND (SELECT " + setSQL(settings, fixedSettings) + ") IS NOT NULL"
	}
	// The server works out an OFFSET even if it can tell that there are no rows, as under row security
	// with no policy. It would skip a condition then.
	text += q.Tail + " OFFSET " + guardSQL(q.Table, q.Results)
	if q.Lock {
		text += " FOR NO KEY UPDATE"
	}
	return text
}

func selectOn(ctx context.Context, c sqltable.Conn, q *sqltable.Query) ([][]byte, error) {
	return q.All(ctx, c, end(q, settingsOf(q.Results)))
}

// ScanQuery reads all the spans in one round trip, each by its own index search. Only the rows that
// those have found are made text.
//
// The limit of a search is a constant, rounded up so that there are few statements. If it were a
// parameter, the server would expect a tenth of the partition, reject that plan, and make a new one for
// each query. With the guard, that takes twice as long as running it.
func (*syntax) ScanQuery(s *sqltable.Scan, spans []sqltable.Span, limit int) (*sqltable.Query, []sqltable.Span) {
	q := &sqltable.Query{Table: s.Table, Args: []any{strconv.Itoa(limit)}, Results: s.Results}
	if s.Check != nil {
		q.Results = append(slices.Clip(q.Results), sqltable.Column{Read: "(SELECT pg_current_snapshot()::text = $2)"})
		q.Args = append(q.Args, s.Check.Snapshot)
	}
	q.AddResults("SELECT ", q.Results)
	var names []string
	for i := range s.Results {
		if name := s.Results[i].Quoted; !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	separator := " FROM ("
	for _, sp := range spans {
		q.Add(separator, "(SELECT ", strings.Join(names, ", "), " FROM ", s.Table.From, " WHERE 1 = 1")
		q.Within(s.Order, sp)
		var terms []string
		for i := range s.Order {
			// The planner knows that a column which equals a value is in order, but not one that IS NULL.
			if i >= len(sp.Equal) || sp.Equal[i].IsNull() {
				terms = append(terms, orderTerm(&s.Order[i], s.Reverse, i > len(sp.Equal)))
			}
		}
		q.Add(orderBy(terms), " LIMIT ", strconv.Itoa(1<<bits.Len(uint(limit-1))), ")")
		separator = " UNION ALL "
	}
	q.Add(") r WHERE 1 = 1")
	q.Tail = " LIMIT $1"
	if len(spans) > 1 {
		var terms []string
		for i := len(s.Fixed); i < len(s.Order); i++ {
			c := s.Order[i]
			if c.Sort == c.Quoted {
				c.Sort = "r." + c.Sort // a bare name would mean the result, which is text
			}
			terms = append(terms, orderTerm(&c, s.Reverse, true))
		}
		q.Tail = orderBy(terms) + q.Tail
	}
	return q, nil
}

func orderBy(terms []string) string {
	if len(terms) == 0 {
		return ""
	}
	return " ORDER BY " + strings.Join(terms, ", ")
}

// orderTerm puts NULL where the index has it, unless it is mixed with values.
func orderTerm(c *sqltable.Column, reverse, mixed bool) string {
	direction, nulls := "", " NULLS FIRST"
	if c.Desc != reverse {
		direction, nulls = " DESC", " NULLS LAST"
	}
	if c.NullsHigh || c.IndexedNullsHigh && (!mixed || !c.Nullable) {
		nulls = ""
	}
	return c.Sort + c.SortCollate + direction + nulls
}

func (p *columnType) Bind(q *sqltable.Query, v convert.Value) {
	if v.Class == convert.Null {
		q.Args = append(q.Args, nil)
	} else {
		q.Args = append(q.Args, p.kind.Input(v))
	}
	q.Add("$", strconv.Itoa(len(q.Args)))
	if p.kind == pgtext.Bytea {
		q.Add("::text::bytea") // lib/pq would escape the text of a bytea parameter once more
	}
}

func (p *columnType) Compare(q *sqltable.Query, c *sqltable.Column, op string, v convert.Value) {
	left, collate := c.Sort, c.SortCollate
	if op == "=" {
		left, collate = c.Equal, c.Collate
	}
	closing := ""
	switch native := left == c.Equal && !c.Lower; {
	case native && p.Enum != "": // a label that the type lacks would be an error
		op, closing = op+" (SELECT label FROM unnest(enum_range(NULL::"+p.Enum+")) label WHERE label::text =", ")"
	case native && p.Citext != "": // outside the search path, the operator of text would be chosen
		op = "OPERATOR(" + p.Citext + "." + op + ")"
	}
	q.Add(" AND ", left, collate, " ", op, " ")
	p.Bind(q, v)
	q.Add(closing)
}

func (p *columnType) TakesList() bool { return p.Enum == "" && p.Citext == "" }
