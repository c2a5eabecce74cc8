// Package sqltext answers the few questions about a statement that need no server. It knows
// PostgreSQL's comments and literals, and none of its grammar.
package sqltext

import (
	"regexp"
	"strings"
)

// A Kind is what a statement's first word says about it.
type Kind uint8

// The kinds. A Query or a Modification runs within one transaction, and cannot end it.
const (
	Utility      Kind = iota // any other statement
	Query                    // SELECT, WITH, VALUES or TABLE, which may write too
	Modification             // INSERT, UPDATE, DELETE or MERGE
)

// KindOf returns the kind of the first statement in sql.
func KindOf(sql string) Kind {
	for sql != "" {
		class, n := next(sql)
		if class == blank || sql[0] == '(' {
			sql = sql[n:]
			continue
		}
		switch strings.ToLower(sql[:min(n, len("select")+1)]) {
		case "select", "with", "values", "table":
			return Query
		case "insert", "update", "delete", "merge":
			return Modification
		}
		break
	}
	return Utility
}

// Redact returns sql on one line, with no comment, and with a question mark for each constant.
func Redact(sql string) string {
	var out strings.Builder
	for last := blank; sql != ""; {
		class, n := next(sql)
		switch {
		case class == constant:
			out.WriteByte('?')
		case class != blank:
			out.WriteString(sql[:n])
		case last != blank:
			out.WriteByte(' ')
		}
		last = class
		sql = sql[n:]
	}
	return strings.ToValidUTF8(strings.TrimSpace(out.String()), "?")
}

// clockWord also matches what can spell such a word in pieces: an escape, or a literal that continues on
// the next line.
var clockWord = regexp.MustCompile(`(?i)(^|[^a-z])(now|today|tomorrow|yesterday)([^a-z]|$)|\\|u&|'\s*(--.*\s*)*[\r\n]\s*'`)

// MayNameClock reports whether text may have a literal such as 'today', which a time type reads from the
// clock. It ignores double quotes, as the input of arrays, ranges and records does.
func MayNameClock(text string) bool {
	return clockWord.MatchString(text) || clockWord.MatchString(strings.ReplaceAll(text, `"`, ""))
}

type tokenClass uint8

const (
	blank tokenClass = iota // or a comment
	constant
	other
)

// next returns the class and length of the token that sql begins with. A token that is not closed
// takes the rest.
func next(sql string) (tokenClass, int) {
	switch c := sql[0]; {
	case c <= ' ':
		return blank, 1
	case strings.HasPrefix(sql, "--"):
		return blank, span(sql, 2, func(c byte) bool { return c != '\n' && c != '\r' })
	case strings.HasPrefix(sql, "/*"):
		return blank, commentLength(sql)
	case c == '\'':
		return constant, stringLength(sql)
	case c == '"':
		return other, through(sql, 1, `"`)
	case c == '$':
		return dollarToken(sql)
	case isDigit(c):
		return constant, span(sql, 1, func(c byte) bool { return isWord(c) || c == '.' })
	case isWord(c):
		return other, span(sql, 1, func(c byte) bool { return isWord(c) || c == '$' })
	}
	return other, 1
}

// stringLength takes the rest if a backslash comes before a quote. Whether that quote ends the string
// depends on a setting, and a wrong guess would show the inside of the next string.
func stringLength(sql string) int {
	n := through(sql, 1, "'")
	if strings.HasSuffix(sql[:n], `\'`) {
		return len(sql)
	}
	return n
}

// dollarToken reads a parameter, or a string in dollar quotes.
func dollarToken(sql string) (tokenClass, int) {
	if n := span(sql, 1, isDigit); n > 1 {
		return other, n
	}
	n := span(sql, 1, isWord)
	if n == len(sql) || sql[n] != '$' {
		return other, 1
	}
	return constant, through(sql, n+1, sql[:n+1])
}

func commentLength(sql string) int {
	depth := 0
	for i := 0; i+2 <= len(sql); i++ {
		switch sql[i : i+2] {
		case "/*":
			depth++
			i++
		case "*/":
			depth--
			i++
		}
		if depth == 0 {
			return i + 1
		}
	}
	return len(sql)
}

// through returns the position after the first end that begins at or after from.
func through(sql string, from int, end string) int {
	if i := strings.Index(sql[from:], end); i >= 0 {
		return from + i + len(end)
	}
	return len(sql)
}

func span(sql string, from int, in func(byte) bool) int {
	for from < len(sql) && in(sql[from]) {
		from++
	}
	return from
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWord(c byte) bool {
	return isDigit(c) || c == '_' || c >= 0x80 || 'a' <= c|0x20 && c|0x20 <= 'z'
}
