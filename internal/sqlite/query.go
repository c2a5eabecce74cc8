package sqlite

import (
	"context"
	"errors"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
)

// A query names the collation, since a column's own may differ from its index's.
const binary = " COLLATE BINARY"

// quote uses backticks because SQLite reads a double-quoted name as a string
// once the column is gone, and would return that in every row.
func quote(name string) string {
	return "`" + strings.ReplaceAll(name, "`", "``") + "`"
}

type syntax struct {
	asciiLower bool // no extension has replaced lower()
}

func (s syntax) AddressColumn(_ context.Context, c *sqltable.Column, lower, _ bool) error {
	c.Collate, c.SortCollate = binary, binary
	switch {
	case lower && !s.asciiLower:
		return errors.New("an extension has replaced lower() by one that the source cannot follow")
	case lower:
		text := "lower(" + c.Quoted + ")"
		c.Type = &columnType{affinity: affinityText, declared: c.TypeName}
		c.Read, c.Equal, c.Sort = text, text, text
		c.Fold = foldAsText
		c.FoldBy(sqltable.FoldLower, sqltable.LowerASCII)
	case c.Type.(*columnType).collated:
		c.OtherOrder, c.OtherEqual = sqltable.CollatedOrder, !c.Nocase
	}
	return nil
}

// ScanQuery takes one span at a time, since a query costs no round trip.
func (syntax) ScanQuery(s *sqltable.Scan, spans []sqltable.Span, limit int) (_ *sqltable.Query, rest []sqltable.Span) {
	q, sp := s.Table.Select(s.Results), spans[0]
	order := s.Order[len(sp.Equal):]
	if len(order) > 0 && order[0].Folding == sqltable.FoldTime {
		limitWindow(q, s, sp, limit)
	} else {
		q.Within(s.Order, sp)
	}
	q.List(" ORDER BY ", order, func(_ int, c *sqltable.Column) { q.Add(c.Sort, c.SortCollate, direction(c.Desc != s.Reverse)) })
	q.Add(" LIMIT ?")
	q.Args = append(q.Args, limit)
	return q, spans[1:]
}

func direction(desc bool) string {
	if desc {
		return " DESC"
	}
	return ""
}

func (syntax) CreateIndexSQL(t *sqltable.Table) string {
	var q sqltable.Query
	q.Add("CREATE INDEX ", quote(t.SQLName+"_by_"+strings.Join(sqltable.NamesOf(t.Address), "_")), " ON ", quote(t.SQLName))
	q.List(" (", t.Address, func(_ int, c *sqltable.Column) { q.Add(c.Sort, binary, direction(c.Desc)) })
	return q.String() + ")"
}

func (affinity) Bind(q *sqltable.Query, v convert.Value) {
	q.Add("?")
	q.Args = append(q.Args, convert.ToDriver(v))
}

func (a affinity) Compare(q *sqltable.Query, c *sqltable.Column, op string, v convert.Value) {
	if at := strings.IndexFunc(v.Text, isUpperASCII); at >= 0 && c.Folding == sqltable.FoldNocase && op != "=" {
		// No key has a capital, and NOCASE would take this one for a small letter.
		v.Text = v.Text[:at] + string('Z'+1)
		op = strings.Replace(op[:1], ">", ">=", 1)
	}
	compare := func(lead string, v convert.Value) {
		q.Add(lead, c.Equal, " ", op, " ?", c.Collate)
		q.Args = append(q.Args, convert.ToDriver(v))
	}
	s, _, _ := strings.Cut(v.Text, "\x00") // where SQLite stops reading a number
	if !a.makesNumbers() || !numberLike.MatchString(s) {
		compare(" AND ", v)
		return
	}
	// Against a DATE column, say, SQLite would make the bound '1990' a number,
	// which sorts below all text. The unary plus stops that, but cannot use the
	// index. So the index gets a bound just outside, that is no number.
	outside := v
	switch op[0] {
	case '>':
		outside.Text = s[:len(s)-1] + string([]byte{s[len(s)-1] - 1, 0x7F})
	case '<':
		outside.Text = s + "\x01"
	}
	compare(" AND ", outside)
	compare(" AND +", v)
}

func isUpperASCII(r rune) bool { return 'A' <= r && r <= 'Z' }

func (affinity) TakesList() bool { return true }
