package sqlsource

import (
	"context"
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// A query names the collation, since a column's own may differ from its index's.
const binary, nocase = " COLLATE BINARY", " COLLATE NOCASE"

// quote uses backticks because SQLite reads a double-quoted name as a string
// once the column is gone, and would return that in every row.
func quote(name string) string {
	return "`" + strings.ReplaceAll(name, "`", "``") + "`"
}

type sqliteSyntax struct {
	asciiLower bool // no extension has replaced lower()
}

// lowerASCII is what NOCASE and lower() do.
func lowerASCII(s string) string {
	var lower []byte
	for i := range len(s) {
		if c := s[i]; 'A' <= c && c <= 'Z' {
			if lower == nil {
				lower = []byte(s)
			}
			lower[i] += 'a' - 'A'
		}
	}
	if lower == nil {
		return s
	}
	return string(lower)
}

func (s sqliteSyntax) addressColumn(_ context.Context, c column, lower, _ bool) (column, error) {
	c.collate, c.sortCollate = binary, binary
	if !lower {
		if c.collated {
			c.otherOrder, c.otherEqual = collatedOrder, !c.nocase
		}
		return c, nil
	}
	if !s.asciiLower {
		return c, errors.New("an extension has replaced lower() by one that the source cannot follow")
	}
	text := "lower(" + c.quoted + ")"
	c.typ, c.folding, c.fold, c.read, c.equal, c.sort = affinityText, foldLower, lowerASCII, text, text, text
	return c, nil
}

// resultSQL has a unary plus to hide the declared type, by which a driver would turn text
// into a time.Time and lose how it was spelled.
func (sqliteSyntax) resultSQL(c column) string    { return "+" + c.read }
func (s sqliteSyntax) locatorSQL(c column) string { return s.resultSQL(c) }

// endSelection takes no lock, since a writer has that of the whole file.
func (sqliteSyntax) endSelection(b *builder, s selection) {
	if s.limit > 0 {
		b.add(" LIMIT ", strconv.Itoa(s.limit))
	}
}

// selectSQL takes one span at a time, since a query costs no round trip.
func (sqliteSyntax) selectSQL(s *scan, spans []span, limit int) (_ query, rest []span) {
	sp := spans[0]
	var b builder
	separator := "SELECT +" // as in resultSQL
	for _, columns := range [][]column{s.order[len(s.fixed):], s.value} {
		for _, c := range columns {
			b.add(separator, c.read)
			separator = ", +"
		}
	}
	if b.text.Len() == 0 {
		b.add("SELECT 1")
	}
	b.add(" FROM ", s.table.keywords.table)
	if first := s.order[len(sp.equal):]; len(first) > 0 && first[0].folding == foldTime {
		first[0].typ.(textTime).limitWindow(&b, s, sp, first[0], limit)
	} else {
		b.where(s, sp)
	}

	separator = " ORDER BY "
	for _, c := range s.order[len(sp.equal):] {
		b.add(separator, c.sort, c.sortCollate)
		if separator = ", "; c.desc != s.reverse {
			b.add(" DESC")
		}
	}
	b.add(" LIMIT ?")
	b.args = append(b.args, limit)
	return b.query(s.table), spans[1:]
}

func (sqliteSyntax) createIndexSQL(t *table) string {
	var b builder
	b.add("CREATE INDEX ", quote(t.sqlName+"_by_"+strings.Join(namesOf(t.address), "_")), " ON ", quote(t.sqlName))
	separator := " ("
	for _, c := range t.address {
		b.add(separator, c.sort, binary)
		if separator = ", "; c.desc {
			b.add(" DESC")
		}
	}
	b.add(")")
	return b.text.String()
}

func (affinity) bind(b *builder, v any) {
	b.add("?")
	b.args = append(b.args, v)
}

// numberLike matches at least the text that SQLite would read as a number.
var numberLike = regexp.MustCompile(`^[[:space:]]*[+-]?[0-9.]+([eE][+-]?[0-9]*)?[[:space:]]*$`)

// number matches only such text.
var number = regexp.MustCompile(`^[[:space:]]*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?[[:space:]]*$`)

func (a affinity) condition(b *builder, c column, op string, v any) {
	s, _ := v.(string)
	if at := strings.IndexFunc(s, isUpperASCII); at >= 0 && c.folding == foldNocase && op != "=" {
		// No key has a capital, and NOCASE would take this one for a small letter.
		s, op = s[:at]+string('Z'+1), strings.Replace(op[:1], ">", ">=", 1)
		v = s
	}
	s, _, _ = strings.Cut(s, "\x00") // where SQLite stops reading a number
	if a != affinityNumeric && a != affinityReal || !numberLike.MatchString(s) {
		b.compare(" AND ", c, op, v)
		return
	}
	// Against a DATE column, say, SQLite would make the bound '1990' a number,
	// which sorts below all text. The unary plus stops that, but cannot use the
	// index. So the index gets a bound just outside, that is no number.
	switch op[0] {
	case '>':
		b.compare(" AND ", c, op, s[:len(s)-1]+string([]byte{s[len(s)-1] - 1, 0x7F}))
	case '<':
		b.compare(" AND ", c, op, s+"\x01")
	default:
		b.compare(" AND ", c, op, v)
	}
	b.compare(" AND +", c, op, v)
}

func isUpperASCII(r rune) bool { return 'A' <= r && r <= 'Z' }

func (b *builder) compare(lead string, c column, op string, v any) {
	b.add(lead, c.equal, " ", op, " ?", c.collate)
	b.args = append(b.args, v)
}

func (affinity) takesList() bool { return true }

func (a affinity) filterValue(c column, v any) (any, error) {
	if is, ok := v.(bool); ok {
		if v = int64(0); is {
			v = int64(1)
		}
	}
	if err := a.checkValue(v); err != nil {
		return nil, err
	}
	switch s, isText := v.(string); {
	case isText && c.collated:
		return nil, errors.New("its collation takes different text for equal")
	case isText && (a == affinityNumeric || a == affinityReal) && numberLike.MatchString(s):
		return nil, errors.New("it would hold the text as a number")
	}
	v = a.asKey(v)
	return v, a.checkKey(v)
}
