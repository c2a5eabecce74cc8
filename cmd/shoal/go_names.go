package main

import (
	"go/token"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

var initialisms = []string{"API", "HTML", "HTTP", "ID", "IP", "JSON", "SKU", "SQL", "TTL", "URI", "URL", "UTC", "UUID"}

// camelCase joins the letters and digits of any text: user_id gives UserID.
func camelCase(text string) string {
	var b strings.Builder
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		upper := strings.ToUpper(word)
		if slices.Contains(initialisms, upper) {
			b.WriteString(upper)
			continue
		}
		if word == upper {
			word = strings.ToLower(word)
		}
		letters := []rune(word)
		letters[0] = unicode.ToUpper(letters[0])
		b.WriteString(string(letters))
	}
	return b.String()
}

// exported returns an identifier for any text. Being exported, it is no keyword.
func exported(text string) string {
	name := camelCase(text)
	if !token.IsExported(name) {
		return "X" + name
	}
	return name
}

// A scope is the identifiers that are taken.
type scope map[string]bool

// declare takes a name, with a number if it is taken already.
func (s scope) declare(name string) string {
	for n, base := 2, name; s[name]; n++ {
		name = base + strconv.Itoa(n)
	}
	s[name] = true
	return name
}

// structTag returns the literal of a tag that names a column, if any tag can. A db tag ends its
// name at a comma, and takes "-" for none. A gorm tag ends it at a semicolon, and trims it.
func structTag(column, option string) (literal string, ok bool) {
	if option != "" {
		option = "," + option
	}
	var tag string
	switch {
	case column != "" && column != "-" && !strings.Contains(column, ","):
		tag = "db:" + strconv.Quote(column+option)
	case column == "" || strings.Contains(column, ";") || column != strings.TrimSpace(column):
		return "", false
	case option != "":
		tag = "db:" + strconv.Quote(option) + " "
		fallthrough
	default:
		tag += "gorm:" + strconv.Quote("column:"+column)
	}
	if strconv.CanBackquote(tag) {
		return "`" + tag + "`", true
	}
	return strconv.Quote(tag), true
}
