package sqltable

import (
	"errors"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

var errPredicate = errors.New("a filter can only compare columns with text, integers and booleans, " +
	"by IS [NOT] NULL, =, <> and [NOT] IN, joined by AND")

// ParseWhere reads conditions in the database's SQL, if they only compare columns with constants.
// Every row that meets the result meets those.
func (d *Definition) ParseWhere(text string) (relation.Predicate, error) {
	p, ok := d.parsePredicate(Tokenize(d.Tokens, text))
	if !ok {
		return nil, errPredicate
	}
	return p, nil
}

func (d *Definition) parsePredicate(p Phrase) (f relation.Predicate, ok bool) {
	p = p.unwrap()
	parts := p.Split("AND")
	if len(parts) == 1 {
		c, ok := d.parseComparison(flatten(p))
		return relation.Predicate{c}, ok
	}
	for _, part := range parts {
		more, ok := d.parsePredicate(part)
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
	c, ok := d.columnOf(p[0])
	for _, form := range comparisons {
		list, matches := p[1:].After(form.words...)
		if !ok || !matches {
			continue
		}
		cond := relation.Condition{Column: c.Column, Not: form.not}
		if form.words[0] == "IS" && len(list) == 1 && list[0].Is("NULL") {
			cond.Values = [][]byte{relation.Null().Element}
			return cond, true
		}
		if form.words[0] == "IS" && form.not && !d.Declared {
			break // without a boolean type, more than 1 is true
		}
		for _, literal := range list.Split(",") {
			v, ok := parseLiteral(c, literal)
			if !ok {
				return relation.Condition{}, false
			}
			cond.Values = append(cond.Values, v.Append(nil))
		}
		if form.null {
			cond.Values = append(cond.Values, relation.Null().Element)
		}
		return cond, true
	}
	return relation.Condition{}, false
}

func parseLiteral(c Column, p Phrase) (v convert.Value, ok bool) {
	if len(p) == 2 && p[0] == "-" {
		p = Phrase{"-" + p[1]}
	}
	if len(p) != 1 {
		return v, false
	}
	var readings []convert.Value
	if t := p[0]; t.isString() {
		readings = append(readings, convert.Value{Text: t.Text()})
	} else if t.Is("TRUE") || t.Is("FALSE") {
		readings = append(readings, convert.Value{Class: convert.Bool, Bool: t.Is("TRUE")})
	}
	if n, err := strconv.ParseInt(p[0].Text(), 10, 64); err == nil {
		readings = append(readings, convert.Value{Class: convert.Integer, Integer: n})
	}
	for _, reading := range readings {
		if v, err := c.Type.FilterValue(reading); err == nil {
			return v, true
		}
	}
	return v, false
}

// parseLower returns the column of an index's expression, if that is lower(column).
func (d *Definition) parseLower(p Phrase) (name string, ok bool) {
	p = flatten(p)
	if len(p) != 2 || !strings.EqualFold(p[0].Text(), "lower") {
		return "", false
	}
	c, ok := d.columnOf(p[1])
	return c.Name, ok
}

func (d *Definition) columnOf(t Token) (_ Column, ok bool) {
	c, err := d.Column(d.Spell(t.Text()))
	return c, err == nil && !t.isString()
}
