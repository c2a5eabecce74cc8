package sqltable

import (
	"regexp"
	"strings"
)

// A Token is a piece of the SQL by which a database describes a table or an index, as spelled.
type Token string

// A Phrase is a run of tokens.
type Phrase []Token

// TokenPattern matches a token or a comment of standard SQL.
const TokenPattern = `--[^\n]*|/\*(?s:.*?)(?:\*/|$)|'(?:[^']|'')*'|"(?:[^"]|"")*"|[\w$[:^ascii:]]+|::|[<>!=]=|<>|\S`

// Tokenize leaves out comments.
func Tokenize(pattern *regexp.Regexp, sql string) (p Phrase) {
	for _, t := range pattern.FindAllString(sql, -1) {
		if !strings.HasPrefix(t, "--") && !strings.HasPrefix(t, "/*") {
			p = append(p, Token(t))
		}
	}
	return p
}

// Is reports whether t is a keyword or a sign.
func (t Token) Is(word string) bool { return strings.EqualFold(string(t), word) }

func (t Token) isString() bool { return t[0] == '\'' }

// Text returns a name or a string without its quotes.
func (t Token) Text() string {
	s := string(t)
	switch {
	case len(s) < 2:
	case s[0] == '[':
		return s[1 : len(s)-1]
	case s[0] == '\'', s[0] == '"', s[0] == '`':
		return strings.ReplaceAll(s[1:len(s)-1], s[:1]+s[:1], s[:1])
	}
	return s
}

func (t Token) depth() int {
	switch t {
	case "(":
		return 1
	case ")":
		return -1
	}
	return 0
}

func (p Phrase) String() string {
	words := make([]string, len(p))
	for i, t := range p {
		words[i] = string(t)
	}
	return strings.Join(words, " ")
}

// After returns what follows the words, if p begins with them.
func (p Phrase) After(words ...string) (rest Phrase, ok bool) {
	for i, word := range words {
		if i == len(p) || !p[i].Is(word) {
			return p, false
		}
	}
	return p[len(words):], true
}

// Has reports whether the words follow each other anywhere in p.
func (p Phrase) Has(words ...string) bool {
	for i := range p {
		if _, ok := p[i:].After(words...); ok {
			return true
		}
	}
	return false
}

// Split cuts p at each separator that is outside all parentheses.
func (p Phrase) Split(separator string) (parts []Phrase) {
	depth, start := 0, 0
	for i, t := range p {
		depth += t.depth()
		if depth == 0 && t.Is(separator) {
			parts, start = append(parts, p[start:i]), i+1
		}
	}
	return append(parts, p[start:])
}

// Group returns what is within the first parentheses, and what follows them.
func (p Phrase) Group() (inside, rest Phrase) {
	depth, start := 0, 0
	for i, t := range p {
		depth += t.depth()
		switch {
		case t == "(" && depth == 1:
			start = i + 1
		case t == ")" && depth == 0:
			return p[start:i], p[i+1:]
		}
	}
	return nil, p
}

// unwrap removes the parentheses that enclose all of p.
func (p Phrase) unwrap() Phrase {
	for len(p) > 0 && p[0] == "(" {
		inside, rest := p.Group()
		if len(rest) > 0 {
			break
		}
		p = inside
	}
	return p
}
