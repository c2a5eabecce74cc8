package metrics

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// otherTables is the label of the tables past the cap. No name has it.
const otherTables = "(other)"

// label returns valid, visible text that differs for every name. Prometheus refuses
// bad UTF-8, JSON would replace it, and an empty label counts as none.
func label(name string) string {
	hidden := func(r rune) bool { return !strconv.IsPrint(r) }
	if name == "" || name[0] == '(' || !utf8.ValidString(name) || strings.ContainsFunc(name, hidden) {
		return "(" + strconv.Quote(name) + ")"
	}
	return name
}
