package sqlite

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
)

// A textTime is a column of an address that holds times in UTC as text.
//
// Programs spell one instant in several ways, and those texts do not sort by time: "12:00:00Z" comes
// after "12:00:00.5Z". So a key has the text folded, with no zone and no zeros at the end of its
// fraction. All the spellings agree up to the seconds, so the index still finds the right second,
// and only the rows within it need an expression to compare and sort them.
type textTime struct {
	*columnType
	form      convert.Form
	separator byte   // after the date
	ending    string // of a folded text; a partition has no order, and keeps its "Z"
}

const secondsSize = len(time.DateTime)

// The spellings: SQLite's functions and the Go drivers end a time in one of utcZones, and cut the zeros
// off its fraction or give that one of fractionSizes, with the point.
var (
	utcZones      = []string{"Z", "+00:00", " +0000 UTC", ""}
	fractionSizes = []int{4, 7, 10}
)

// fold returns text as it is, unless it has one of the spellings.
func (t textTime) fold(text string) (_ string, ok bool) {
	if len(text) < secondsSize || text[len(time.DateOnly)] != t.separator {
		return text, false
	}
	fraction := text[secondsSize:]
	for _, zone := range utcZones {
		if rest, found := strings.CutSuffix(fraction, zone); found {
			fraction = rest
			break
		}
	}
	digits, hasPoint := strings.CutPrefix(fraction, ".")
	short := strings.TrimSuffix(strings.TrimRight(fraction, "0"), ".")
	isUsual := short == fraction && len(digits) <= 9 || slices.Contains(fractionSizes, len(fraction))
	if fraction != "" && (!hasPoint || !isUsual || strings.Trim(digits, "0123456789") != "") {
		return text, false
	}
	return text[:secondsSize+len(short)] + t.ending, true
}

// foldSQL is fold in SQL. CAST reads the fraction, and stops at the zone.
func (t textTime) foldSQL(c *sqltable.Column) string {
	return fmt.Sprintf("(substr(%[1]s, 1, %[2]d) || rtrim(rtrim(substr(printf('%%.9f', CAST(substr(%[1]s, %[2]d + 1) AS REAL)), 2), '0'), '.') || '%[3]s')",
		c.Quoted, secondsSize, t.ending)
}

// spellings returns the texts that fold to a key. Some may repeat, so that there are always as many.
func (t textTime) spellings(folded string) (texts []any) {
	short := strings.TrimSuffix(folded, t.ending)
	padded := short + "000000000"
	if len(short) == secondsSize {
		padded = short + ".000000000"
	}
	for _, zone := range utcZones {
		texts = append(texts, short+zone)
		for _, size := range fractionSizes {
			texts = append(texts, padded[:max(secondsSize+size, len(short))]+zone)
		}
	}
	return texts
}

// outside returns a text just below or above all the spellings in the second of a bound.
func outside(bound string, above bool) string {
	second := bound[:min(len(bound), secondsSize)]
	if above {
		return second + "\x7f"
	}
	return second
}

func (t textTime) Append(dst []byte, v *convert.Value) ([]byte, error) {
	asStored(v)
	if _, ok := t.fold(v.Text); !ok {
		return nil, errSpelling(t.form)
	}
	return v.Append(dst), nil
}

// isUnzoned reports whether a key lacks the Z with which its tag spells it.
func (t textTime) isUnzoned() bool { return t.form == convert.AsRFC3339 && t.ending == "" }

// Convert has a key's field take the folded text.
func (t textTime) Convert(f convert.Field) (convert.Conversion, error) {
	if t.isUnzoned() && f.Form == convert.AsRFC3339 {
		f.Form = convert.AsUnzoned
	}
	return t.columnType.Convert(f)
}

func (t textTime) Bind(q *sqltable.Query, v convert.Value) {
	if t.isUnzoned() {
		v.Text += "Z"
	}
	t.columnType.Bind(q, v)
}

func (textTime) TakesList() bool { return false }

func (t textTime) Compare(q *sqltable.Query, c *sqltable.Column, op string, v convert.Value) {
	switch _, isTime := t.fold(v.Text); {
	case v.Class != convert.Text, op == "=" && !isTime:
		t.columnType.Compare(q, c, op, v)
	case op == "=": // unlike a range, this lets the index go on to its next column
		texts := t.spellings(v.Text)
		q.Add(" AND ", c.Quoted, c.Collate, " IN (?", strings.Repeat(", ?", len(texts)-1), ")")
		q.Args = append(q.Args, texts...)
	default:
		t.columnType.Compare(q, c, op[:1]+"=", convert.Value{Text: outside(v.Text, op[0] == '<')})
		compareFolded(q, c, op, v.Text)
	}
}

func compareFolded(q *sqltable.Query, c *sqltable.Column, op, text string) {
	q.Add(" AND ", c.Sort, " ", op, " ?")
	q.Args = append(q.Args, text)
}

// limitWindow writes the conditions of a span whose order begins with a textTime. An ORDER BY of the
// folded text would sort the whole span for each page. So a subquery finds by the index the second in
// which the page ends, and that takes the place of the span's far edge.
func limitWindow(q *sqltable.Query, s *sqltable.Scan, sp sqltable.Span, limit int) {
	c := &s.Order[len(sp.Equal)]
	near, far, op, past := sp, sp.High, "<", " || char(127)"
	near.High = nil
	if c.Desc != s.Reverse {
		near.Low, near.High = nil, sp.High
		far, op, past = sp.Low, ">", ""
	}
	bound := convert.Value{Class: convert.Null}
	if far != nil {
		bound = convert.Of(far.Value.Element)
	}
	if bound.Class != convert.Text && bound.Class != convert.Null || numberLike.MatchString(bound.Text) { // no time is such a bound
		q.Within(s.Order, sp)
		return
	}
	q.Within(s.Order, near)
	q.Add(" AND ", c.Quoted, c.Collate, " ", op, "= coalesce((SELECT substr(", c.Quoted, ", 1, ", strconv.Itoa(secondsSize), ")", past)
	q.Add(" FROM ", s.Table.From, " WHERE 1 = 1")
	q.Within(s.Order, sp)
	q.Add(" ORDER BY ", c.Quoted, c.Collate, direction(op == ">"), " LIMIT 1 OFFSET ?), ?)")
	q.Args = append(q.Args, limit-1, outside(bound.Text, op == "<"))
	if bound.Class == convert.Text {
		compareFolded(q, c, far.Operator(op), bound.Text)
	}
}
