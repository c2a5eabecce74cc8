// Package sqltext answers the few questions about a statement that need no server. It knows
// PostgreSQL's comments and literals, and next to none of its grammar.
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
		case class == quoted && sql[0] != '$' && sql[0]|0x20 != 'e' && strings.Contains(sql[:n], `\'`):
			// Whether that quote ends the string depends on a setting, and a wrong guess would show the inside of the next.
			out.WriteByte('?')
			n = len(sql)
		case class == quoted || class == number:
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
