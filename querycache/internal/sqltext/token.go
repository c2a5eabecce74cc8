package sqltext

import (
	"regexp"
	"strings"
)

type tokenClass uint8

const (
	blank  tokenClass = iota // or a comment
	quoted                   // a string, with its prefix
	number
	other
)

// next returns the class and length of the token that sql begins with, as the server reads it with
// standard_conforming_strings on. A token that is not closed takes the rest.
func next(sql string) (tokenClass, int) {
	switch c, start := sql[0], openingQuote(sql); {
	case c <= ' ':
		return blank, 1
	case strings.HasPrefix(sql, "--"):
		return blank, endOfLine(sql, 2)
	case strings.HasPrefix(sql, "/*"):
		return blank, commentLength(sql)
	case start >= 0:
		return quoted, stringLength(sql, start)
	case c == '"':
		return other, through(sql, 1, `"`)
	case c == '$':
		return dollarToken(sql)
	case isDigit(c), c == '.' && len(sql) > 1 && isDigit(sql[1]):
		return number, len(numberPattern.FindString(sql))
	case isWord(c):
		return other, span(sql, 1, func(c byte) bool { return isWord(c) || c == '$' })
	}
	return other, 1
}

// firstToken returns the first token that is not blank, in lower case, or "".
func firstToken(sql string) string {
	for sql != "" {
		class, n := next(sql)
		if class != blank {
			return strings.ToLower(sql[:n])
		}
		sql = sql[n:]
	}
	return ""
}

var numberPattern = regexp.MustCompile(`^[\d_]*(\.[\d_]*)?([eE][-+]\d)?\w*`)

// openingQuote returns the position of the first quote if sql begins with a string, or else -1.
func openingQuote(sql string) int {
	for _, prefix := range []string{"'", "e'", "b'", "x'", "n'", "u&'"} {
		if len(sql) >= len(prefix) && strings.EqualFold(sql[:len(prefix)], prefix) {
			return len(prefix) - 1
		}
	}
	return -1
}

func stringLength(sql string, opening int) int {
	hasEscapes := sql[0]|0x20 == 'e'
	for i := opening + 1; i < len(sql); i++ {
		switch {
		case sql[i] == '\\' && hasEscapes:
			i++
		case sql[i] == '\'':
			reopening := continuation(sql, i+1)
			if reopening < 0 {
				return i + 1
			}
			i = reopening
		}
	}
	return len(sql)
}

// continuation returns the position of a quote with which a string goes on after a closing one, or -1. That
// quote comes at once, or else on a later line.
func continuation(sql string, from int) int {
	i := span(sql, from, isSpace)
	for strings.HasPrefix(sql[i:], "--") {
		i = span(sql, endOfLine(sql, i), isSpace)
	}
	if strings.HasPrefix(sql[i:], "'") && (i == from || strings.ContainsAny(sql[from:i], "\r\n")) {
		return i
	}
	return -1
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
	return quoted, through(sql, n+1, sql[:n+1])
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

func endOfLine(sql string, from int) int {
	return span(sql, from, func(c byte) bool { return c != '\n' && c != '\r' })
}

func span(sql string, from int, in func(byte) bool) int {
	for from < len(sql) && in(sql[from]) {
		from++
	}
	return from
}

func isSpace(c byte) bool { return c <= ' ' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWord(c byte) bool {
	return isDigit(c) || c == '_' || c >= 0x80 || 'a' <= c|0x20 && c|0x20 <= 'z'
}
