package sqltext

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// A Location is an offset in a statement, as a query tree gives it.
type Location int

// A Masked is a statement that may be written to a log. It has no comments, and a placeholder of the same type for
// each constant. So the server either reports an error or makes the same tree of it, with two exceptions: the values,
// and that it may take two expressions for one if they differ only in their constants.
type Masked struct {
	Text string
	// Constants has the SQL that each placeholder stands for. The locations count bytes of UTF-8.
	Constants map[Location]string
	// MayNameClock is set if [MayNameClock] holds for one of the strings.
	MayNameClock bool
}

// The placeholders. None of the numbers is valid as a column's position or a type's length, so one that is
// put in such a place by mistake gives an error, and not another meaning.
const (
	// Like a string, anyString takes its type from its context, and NULL is valid for every type. The cast keeps the server
	// from reading "IS DISTINCT FROM NULL" as "IS NOT NULL". After the name of a type, the brackets make a cast to that type.
	anyString                     = "(NULL::pg_catalog.unknown)"
	anyNational                   = "N''"
	anyInt4, anyInt8, anyNumeric  = "2147483647", "4294967296", "0.5"
	anyBits, anyTime, anyQuantity = "B'0'", "'2000-01-01 00:00'", "'0'"
)

// maxPosition is the most columns that a result can have.
const maxPosition = 1664

var (
	// The types whose names are keywords, after which only a string can follow.
	timeTypes     = strings.Fields("time timestamp zone")
	quantityTypes = strings.Fields("interval numeric decimal dec smallint integer int bigint real float precision bit")

	// The words after which brackets hold a length or a precision.
	sizedTypes = strings.Fields(`char nchar character varchar bpchar varying bit varbit numeric decimal dec float time timetz
		timestamp timestamptz interval second current_time current_timestamp localtime localtimestamp`)
	// What can come before an item of ORDER BY, GROUP BY or DISTINCT ON.
	beforeItem = strings.Fields("by , ( distinct all rollup cube sets")
	// What shows that a number is only the start of such an item. An operator is read one character at a time.
	operators = strings.Fields("+ - * / % ^ < > = ! ~ @ # & | : in between is not")
)

// An integerUse is what a plain integer means within one pair of brackets.
type integerUse uint8

const (
	asValue integerUse = iota
	asPosition
	asSize
)

type masker struct {
	Masked
	out          strings.Builder
	uses         []integerUse // the innermost is last
	last, before string       // the two tokens before this one, in lower case
	lastAt       Location
}

// Mask replaces the constants of a statement that the server has accepted with standard_conforming_strings on.
// The integers that are positions of columns or lengths of types stay.
func Mask(sql string) Masked {
	m := masker{Masked: Masked{Constants: map[Location]string{}}, uses: []integerUse{asValue}}
	for sql != "" {
		class, n := next(sql)
		m.add(class, sql[:n], sql[n:])
		sql = sql[n:]
	}
	m.Text = m.out.String()
	return m.Masked
}

func (m *masker) add(class tokenClass, token, rest string) {
	at := Location(m.out.Len())
	switch class {
	case blank:
		m.out.WriteByte(' ')
		return
	case quoted:
		placeholder := m.maskString(token)
		m.MayNameClock = m.MayNameClock || MayNameClock(token)
		m.out.WriteString(placeholder)
		if placeholder == anyString || placeholder == anyNational {
			at++ // the server's location is after the bracket or the N
		}
		m.Constants[at] = token
	case number:
		m.out.WriteString(m.maskNumber(token, rest))
		m.Constants[at] = token
		if m.last == "-" { // the server folds a sign into its number
			m.Constants[m.lastAt] = "-" + token
		}
	case other:
		m.out.WriteString(token)
		token = strings.ToLower(token)
		m.follow(token)
	}
	m.before = m.last
	m.last = token
	m.lastAt = at
}

func (m *masker) maskString(token string) string {
	switch prefix := token[0] | 0x20; {
	case prefix == 'b' || prefix == 'x':
		return anyBits
	case prefix == 'n':
		return anyNational
	case slices.Contains(timeTypes, m.last):
		return anyTime
	case slices.Contains(quantityTypes, m.last), m.before == "extract" && m.last == "(":
		return anyQuantity
	}
	return anyString
}

func (m *masker) maskNumber(token, rest string) string {
	n, err := strconv.ParseUint(strings.ReplaceAll(token, "_", ""), 10, 64)
	if err != nil {
		n, err = strconv.ParseUint(token, 0, 64)
	}
	switch use := m.uses[len(m.uses)-1]; {
	case err != nil || n > -math.MinInt64:
		return anyNumeric
	case use == asSize, use == asPosition && n <= maxPosition && slices.Contains(beforeItem, m.last) && !slices.Contains(operators, firstToken(rest)):
		return token
	case n == -math.MinInt32 || n == -math.MinInt64: // their types depend on their sign
		return token
	case n > math.MaxInt32:
		return anyInt8
	}
	return anyInt4
}

// follow keeps track of what an integer would mean after a token.
func (m *masker) follow(token string) {
	use := &m.uses[len(m.uses)-1]
	switch {
	case token == "by":
		*use = asPosition
	case token == "select" || token == "values":
		*use = asValue
	case token == "(" && slices.Contains(sizedTypes, m.last):
		m.uses = append(m.uses, asSize)
	case token == "(" && (*use == asPosition && slices.Contains(beforeItem, m.last) || m.before == "distinct" && m.last == "on"):
		m.uses = append(m.uses, asPosition)
	case token == "(" || token == "[":
		m.uses = append(m.uses, asValue)
	case (token == ")" || token == "]") && len(m.uses) > 1:
		m.uses = m.uses[:len(m.uses)-1]
	}
}
