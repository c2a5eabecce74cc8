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

func (syntax) FormedColumn(c sqltable.Column, form convert.Form, inKey bool) (sqltable.Column, error) {
	t := textTime{affinity: c.Type.(affinity), form: form, separator: ' '}
	switch form {
	case convert.AsDate:
		c.Type = textDate{t.affinity}
		c.Spelled = true
		return c, nil
	case convert.AsRFC3339:
		t.separator = 'T'
		if !inKey {
			t.ending = "Z"
		}
	case convert.AsDatetime:
	default:
		return c, nil
	}
	c.Type, c.Spelled = t, true
	c.Sort = t.foldSQL(c)
	c.Folding = sqltable.FoldTime
	c.Fold = func(text string) string {
		folded, _ := t.fold(text)
		return folded
	}
	c.IndexedNullsHigh = true // so that NULL has its own span, which limitWindow needs
	return c, nil
}

func errSpelling(c *sqltable.Column, form convert.Form) error {
	return fmt.Errorf("column %q: a row has a time that a key tagged %q cannot find or put in order, such as one with "+
		"an offset from UTC; rewrite such rows as the tag spells them, or make the key a string", c.Name, form)
}

// A textDate is a column of an address that holds days as text.
type textDate struct{ affinity }

func (d textDate) AppendRead(dst []byte, c *sqltable.Column, v any, inKey bool) ([]byte, error) {
	text, _ := v.(string)
	if _, err := time.Parse(time.DateOnly, text); err != nil && v != nil {
		return nil, errSpelling(c, convert.AsDate)
	}
	return d.affinity.AppendRead(dst, c, v, inKey)
}

// A textTime is a column of an address that holds times in UTC as text.
//
// Programs spell one instant in several ways, and those texts do not sort by time: "12:00:00Z" comes
// after "12:00:00.5Z". So a key has the text folded, with no zone and no zeros at the end of its
// fraction. All the spellings agree up to the seconds, so the index still finds the right second,
// and only the rows within it need an expression to compare and sort them.
type textTime struct {
	affinity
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
func (t textTime) foldSQL(c sqltable.Column) string {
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

func (t textTime) AppendRead(dst []byte, c *sqltable.Column, v any, _ bool) ([]byte, error) {
	if v == nil {
		return sqltable.AppendValue(dst, nil, c.Inverted), nil
	}
	text, _ := asStored(v).(string)
	folded, ok := t.fold(text)
	if !ok {
		return nil, errSpelling(c, t.form)
	}
	return sqltable.AppendElement(dst, folded, c.Inverted), nil
}

// Bind writes a key's time as its tag spells it.
func (t textTime) Bind(b *sqltable.Builder, v any) {
	if text, ok := v.(string); ok && t.form == convert.AsRFC3339 && t.ending == "" {
		v = text + "Z"
	}
	t.affinity.Bind(b, v)
}

func (textTime) TakesList() bool { return false }

func (t textTime) Condition(b *sqltable.Builder, c sqltable.Column, op string, v any) {
	text, isText := v.(string)
	_, isTime := t.fold(text)
	switch {
	case !isText, op == "=" && !isTime:
		t.affinity.Condition(b, c, op, v)
	case op == "=": // unlike a range, this lets the index go on to its next column
		texts := t.spellings(text)
		b.Add(" AND ", c.Quoted, c.Collate, " IN (?", strings.Repeat(", ?", len(texts)-1), ")")
		b.Args = append(b.Args, texts...)
	default:
		t.affinity.Condition(b, c, op[:1]+"=", outside(text, op[0] == '<'))
		t.compareFolded(b, c, op, text)
	}
}

func (t textTime) compareFolded(b *sqltable.Builder, c sqltable.Column, op, text string) {
	b.Add(" AND ", t.foldSQL(c), " ", op, " ?")
	b.Args = append(b.Args, text)
}

// outside returns a text just below or above all the spellings in the second of a bound.
func outside(bound string, above bool) string {
	second := bound[:min(len(bound), secondsSize)]
	if above {
		return second + "\x7f"
	}
	return second
}

// limitWindow writes the WHERE of a span whose order begins with c. An ORDER BY of the folded text
// would sort the whole span for each page. So a subquery finds by the index the second in which the
// page ends, and that takes the place of the span's far edge.
func (t textTime) limitWindow(b *sqltable.Builder, s *sqltable.Scan, sp sqltable.Span, c sqltable.Column, limit int) {
	near, far, op, past, order := sp, sp.High, "<", " || char(127)", ""
	near.High = nil
	if c.Desc != s.Reverse {
		near.Low, near.High = nil, sp.High
		far, op, past, order = sp.Low, ">", "", " DESC"
	}
	bound, isText := "", far == nil
	if far != nil {
		bound, isText = far.Value.(string)
	}
	if !isText && far.Value != nil || numberLike.MatchString(bound) { // no time is such a bound
		b.Where(s, sp)
		return
	}
	b.Where(s, near)
	b.Add(" AND ", c.Quoted, c.Collate, " ", op, "= coalesce((SELECT substr(", c.Quoted, ", 1, ", strconv.Itoa(secondsSize), ")", past)
	b.Add(" FROM ", s.Table.Keywords.Table)
	b.Where(s, sp)
	b.Add(" ORDER BY ", c.Quoted, c.Collate, order, " LIMIT 1 OFFSET ?), ?)")
	b.Args = append(b.Args, limit-1, outside(bound, op == "<"))
	if far != nil && isText {
		if far.Inclusive {
			op += "="
		}
		t.compareFolded(b, c, op, bound)
	}
}

// Converter has a key's field take the folded text.
func (t textTime) Converter(c sqltable.Column) convert.Converter {
	if t.form == convert.AsRFC3339 && t.ending == "" {
		return unzoned{t.affinity.Converter(c)}
	}
	return t.affinity.Converter(c)
}

type unzoned struct{ convert.Converter }

func (u unzoned) Convert(f convert.Field) (convert.Conversion, error) {
	if f.Form == convert.AsRFC3339 {
		f.Form = convert.AsUnzoned
	}
	return u.Converter.Convert(f)
}
