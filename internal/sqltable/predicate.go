package sqltable

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/relation"
)

var errPredicate = errors.New("a filter can only compare columns with text, integers and booleans, " +
	"by IS [NOT] NULL, =, <> and [NOT] IN, joined by AND")

// ParseWhere reads conditions in the database's SQL.
func (d *Definition) ParseWhere(text string) (relation.Predicate, error) {
	p, ok := d.ParsePredicate(Tokenize(d.Tokens, text))
	if !ok {
		return nil, errPredicate
	}
	return p, nil
}

// ParsePredicate reads a partial index's WHERE, if that only compares columns with constants.
// Every row that meets the result is in the index.
func (d *Definition) ParsePredicate(p Phrase) (f relation.Predicate, ok bool) {
	p = p.unwrap()
	parts := p.Split("AND")
	if len(parts) == 1 {
		c, ok := d.parseComparison(flatten(p))
		return relation.Predicate{c}, ok
	}
	for _, part := range parts {
		more, ok := d.ParsePredicate(part)
		if !ok {
			return nil, false
		}
		f = append(f, more...)
	}
	return f, true
}

// flatten removes the brackets of a comparison, and the casts with which PostgreSQL prints it.
// It returns nil if a cast may change a column's value.
func flatten(p Phrase) (flat Phrase) {
	inCast := false
	for i, t := range p {
		switch {
		case t == "::":
			if ofColumn := len(flat) <= 2; ofColumn && (i+1 == len(p) || p[i+1].Text() != "text") {
				return nil
			}
			inCast = true
		case t == "(", t == ")", t == "[", t == "]":
			inCast = false
		case !inCast, t.Is("IS"), strings.ContainsAny(string(t[:1]), ",=<>!+-*/%|&^~#@"):
			flat = append(flat, t)
			inCast = false
		}
	}
	return flat
}

// comparisons has the longer of two that begin alike first.
var comparisons = []struct {
	words     []string
	not, null bool // null is among the values
}{
	{words: []string{"IS", "NOT"}, not: true},
	{words: []string{"IS"}},
	{words: []string{"=", "ANY", "ARRAY"}},
	{words: []string{"="}},
	{words: []string{"=="}},
	{words: []string{"IN"}},
	{words: []string{"<>", "ALL", "ARRAY"}, not: true, null: true},
	{words: []string{"<>"}, not: true, null: true},
	{words: []string{"!="}, not: true, null: true},
	{words: []string{"NOT", "IN"}, not: true, null: true},
}

func (d *Definition) parseComparison(p Phrase) (_ relation.Condition, ok bool) {
	switch {
	case len(p) == 0:
		return relation.Condition{}, false
	case len(p) == 1:
		p = Phrase{p[0], "=", "TRUE"}
	case len(p) == 2 && p[0].Is("NOT"):
		p = Phrase{p[1], "=", "FALSE"}
	}
	c, ok := d.ColumnOf(p[0])
	if !ok {
		return relation.Condition{}, false
	}
	for _, form := range comparisons {
		list, ok := p[1:].After(form.words...)
		if !ok {
			continue
		}
		if form.words[0] == "IS" && len(list) == 1 && list[0].Is("NULL") {
			return newCondition(c, []any{nil}, form.not), true
		}
		if form.words[0] == "IS" && form.not && !d.Declared {
			break // without a boolean type, more than 1 is true
		}
		var values []any
		for _, literal := range list.Split(",") {
			v, ok := parseLiteral(c, literal)
			if !ok {
				return relation.Condition{}, false
			}
			values = append(values, v)
		}
		if form.null {
			values = append(values, nil)
		}
		return newCondition(c, values, form.not), true
	}
	return relation.Condition{}, false
}

func parseLiteral(c Column, p Phrase) (v any, ok bool) {
	if len(p) == 2 && p[0] == "-" {
		p = Phrase{"-" + p[1]}
	}
	if len(p) != 1 {
		return nil, false
	}
	var readings []any
	if t := p[0]; t.isString() {
		readings = append(readings, t.Text())
	} else if t.Is("TRUE") || t.Is("FALSE") {
		readings = append(readings, t.Is("TRUE"))
	}
	if n, err := strconv.ParseInt(p[0].Text(), 10, 64); err == nil {
		readings = append(readings, n)
	}
	for _, reading := range readings {
		if v, err := c.Type.FilterValue(c, reading); err == nil {
			return v, true
		}
	}
	return nil, false
}

// ParseLower returns the column of an index's expression, if that is lower(column).
func (d *Definition) ParseLower(p Phrase) (name string, ok bool) {
	p = flatten(p)
	if len(p) != 2 || !strings.EqualFold(p[0].Text(), "lower") {
		return "", false
	}
	c, ok := d.ColumnOf(p[1])
	return c.Name, ok
}

// ColumnOf falls back on any case, since SQLite keeps a statement as it was typed.
func (d *Definition) ColumnOf(t Token) (_ Column, ok bool) {
	if t.isString() {
		return Column{}, false
	}
	if c, err := d.Column(t.Text()); err == nil {
		return c, true
	}
	at := slices.IndexFunc(d.Columns, func(c Column) bool { return LowerASCII(c.Name) == LowerASCII(t.Text()) })
	if at < 0 {
		return Column{}, false
	}
	return d.Columns[at], true
}
