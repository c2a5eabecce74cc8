package sqlite

import (
	"context"
	"errors"
	"regexp"
	"strconv"
	"strings"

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

func (s syntax) AddressColumn(_ context.Context, c sqltable.Column, lower, _ bool) (sqltable.Column, error) {
	c.Collate, c.SortCollate = binary, binary
	if !lower {
		if c.Collated {
			c.OtherOrder, c.OtherEqual = sqltable.CollatedOrder, !c.Nocase
		}
		return c, nil
	}
	if !s.asciiLower {
		return c, errors.New("an extension has replaced lower() by one that the source cannot follow")
	}
	text := "lower(" + c.Quoted + ")"
	c.Type, c.Folding, c.Fold, c.Read, c.Equal, c.Sort = affinityText, sqltable.FoldLower, sqltable.LowerASCII, text, text, text
	return c, nil
}

// ResultSQL has a unary plus to hide the declared type, by which a driver would turn text
// into a time.Time and lose how it was spelled.
func (syntax) ResultSQL(c sqltable.Column) string    { return "+" + c.Read }
func (s syntax) LocatorSQL(c sqltable.Column) string { return s.ResultSQL(c) }

func (syntax) LocatorValue(v any) any { return asStored(v) }

// EndSelection takes no lock, since a writer has that of the whole file.
func (syntax) EndSelection(b *sqltable.Builder, s sqltable.Selection) {
	if s.Limit > 0 {
		b.Add(" LIMIT ", strconv.Itoa(s.Limit))
	}
}

// SelectSQL takes one span at a time, since a query costs no round trip.
func (syntax) SelectSQL(s *sqltable.Scan, spans []sqltable.Span, limit int) (_ sqltable.Query, rest []sqltable.Span) {
	sp := spans[0]
	var b sqltable.Builder
	separator := "SELECT +" // as in ResultSQL
	for _, columns := range [][]sqltable.Column{s.Order[len(s.Fixed):], s.Value} {
		for _, c := range columns {
			b.Add(separator, c.Read)
			separator = ", +"
		}
	}
	if b.Text.Len() == 0 {
		b.Add("SELECT 1")
	}
	b.Add(" FROM ", s.Table.Keywords.Table)
	if first := s.Order[len(sp.Equal):]; len(first) > 0 && first[0].Folding == sqltable.FoldTime {
		first[0].Type.(textTime).limitWindow(&b, s, sp, first[0], limit)
	} else {
		b.Where(s, sp)
	}

	separator = " ORDER BY "
	for _, c := range s.Order[len(sp.Equal):] {
		b.Add(separator, c.Sort, c.SortCollate)
		separator = ", "
		if c.Desc != s.Reverse {
			b.Add(" DESC")
		}
	}
	b.Add(" LIMIT ?")
	b.Args = append(b.Args, limit)
	return b.Query(s.Table), spans[1:]
}

func (syntax) CreateIndexSQL(t *sqltable.Table) string {
	var b sqltable.Builder
	b.Add("CREATE INDEX ", quote(t.SQLName+"_by_"+strings.Join(sqltable.NamesOf(t.Address), "_")), " ON ", quote(t.SQLName))
	separator := " ("
	for _, c := range t.Address {
		b.Add(separator, c.Sort, binary)
		separator = ", "
		if c.Desc {
			b.Add(" DESC")
		}
	}
	b.Add(")")
	return b.Text.String()
}

func (affinity) Bind(b *sqltable.Builder, v any) {
	b.Add("?")
	b.Args = append(b.Args, v)
}

// numberLike matches at least the text that SQLite would read as a number.
var numberLike = regexp.MustCompile(`^[[:space:]]*[+-]?[0-9.]+([eE][+-]?[0-9]*)?[[:space:]]*$`)

// number matches only such text.
var number = regexp.MustCompile(`^[[:space:]]*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?[[:space:]]*$`)

func (a affinity) Condition(b *sqltable.Builder, c sqltable.Column, op string, v any) {
	s, _ := v.(string)
	if at := strings.IndexFunc(s, isUpperASCII); at >= 0 && c.Folding == sqltable.FoldNocase && op != "=" {
		// No key has a capital, and NOCASE would take this one for a small letter.
		s = s[:at] + string('Z'+1)
		op = strings.Replace(op[:1], ">", ">=", 1)
		v = s
	}
	s, _, _ = strings.Cut(s, "\x00") // where SQLite stops reading a number
	if a != affinityNumeric && a != affinityReal || !numberLike.MatchString(s) {
		compare(b, " AND ", c, op, v)
		return
	}
	// Against a DATE column, say, SQLite would make the bound '1990' a number,
	// which sorts below all text. The unary plus stops that, but cannot use the
	// index. So the index gets a bound just outside, that is no number.
	switch op[0] {
	case '>':
		compare(b, " AND ", c, op, s[:len(s)-1]+string([]byte{s[len(s)-1] - 1, 0x7F}))
	case '<':
		compare(b, " AND ", c, op, s+"\x01")
	default:
		compare(b, " AND ", c, op, v)
	}
	compare(b, " AND +", c, op, v)
}

func isUpperASCII(r rune) bool { return 'A' <= r && r <= 'Z' }

func compare(b *sqltable.Builder, lead string, c sqltable.Column, op string, v any) {
	b.Add(lead, c.Equal, " ", op, " ?", c.Collate)
	b.Args = append(b.Args, v)
}

func (affinity) TakesList() bool { return true }

func (a affinity) FilterValue(c sqltable.Column, v any) (any, error) {
	if is, ok := v.(bool); ok {
		v = int64(0)
		if is {
			v = int64(1)
		}
	}
	if err := a.CheckValue(v); err != nil {
		return nil, err
	}
	switch s, isText := v.(string); {
	case isText && c.Collated:
		return nil, errors.New("its collation takes different text for equal")
	case isText && (a == affinityNumeric || a == affinityReal) && numberLike.MatchString(s):
		return nil, errors.New("it would hold the text as a number")
	}
	v = a.asKey(v)
	return v, a.CheckKey(v)
}
