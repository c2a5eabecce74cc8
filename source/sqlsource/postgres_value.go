package sqlsource

import (
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/source/internal/pgconvert"
)

// A postgresType passes values in both directions as text.
type postgresType struct {
	pgschema.Column
	descending pgschema.Column
}

func newPostgresType(c pgschema.Column) *postgresType {
	p := &postgresType{c, c}
	p.descending.Descending = true
	return p
}

func (p *postgresType) converter(column) sqlschema.Converter { return pgconvert.New(p.Column) }

func (postgresSyntax) formedColumn(c column, form sqlschema.Form, inKey bool) (column, error) {
	if form == sqlschema.AsRFC3339 && inKey {
		return c, errors.New("text in RFC 3339 does not sort by time; make the column a timestamptz, or the key a string")
	}
	return c, nil
}

// as returns the description that encodes values for c.
func (p *postgresType) as(c *column) *pgschema.Column {
	if c.inverted {
		return &p.descending
	}
	return &p.Column
}

func (p *postgresType) appendRead(dst []byte, c *column, v any, _ bool) ([]byte, error) {
	switch v := v.(type) {
	case nil:
		return p.as(c).AppendNull(dst), nil
	case string:
		return p.as(c).Append(dst, v)
	}
	return nil, fmt.Errorf("column %q: the driver returned text as %T", c.name, v)
}

func (p *postgresType) checkValue(v any) error {
	if v == nil {
		return nil
	}
	if err := p.Check(v); err != nil {
		return fmt.Errorf("cannot store the value: %w", err)
	}
	return nil
}

func (p *postgresType) checkKey(v any) error {
	if v == nil && p.NotNull {
		return errors.New("it is NOT NULL")
	}
	return nil
}

func (p *postgresType) bind(b *builder, v any) {
	if v != nil {
		v = p.Kind.Input(v)
	}
	b.args = append(b.args, v)
	b.add("$", strconv.Itoa(len(b.args)))
	// lib/pq would escape the text of a bytea parameter once more.
	if p.Kind == pgschema.Bytea {
		b.add("::text::bytea")
	}
}

// ceiling returns only cuts at values that the server takes.
func (p *postgresType) ceiling(bound []byte) cut {
	if !p.NotNull && reaches(nil, bound) {
		return before(nil)
	}
	var tag byte
	switch p.Kind {
	case pgschema.Text, pgschema.Other:
		tag = textTag
	case pgschema.Bytea:
		tag = blobTag
	case pgschema.UUID:
		tag = uuidTag
	default:
		lo, hi := p.Kind.Steps()
		if !reaches(p.Kind.Step(hi), bound) {
			return afterAll
		}
		return before(p.Kind.Step(search(lo, hi, func(i int64) bool { return reaches(p.Kind.Step(i), bound) })))
	}

	var body []byte
	if bound[0] > tag {
		return afterAll
	} else if bound[0] == tag {
		body = bound[1:]
	}
	if tag == uuidTag {
		var id [16]byte
		copy(id[:], body)
		return before(id)
	}
	s, after := textCeiling(body)
	if tag == blobTag {
		return cut{[]any{s}, after}
	}
	if after {
		s = append(s, 0)
	}
	return utf8Ceiling(s)
}

// utf8Ceiling returns the cut before the least text that is s or more, where text
// is valid UTF-8 with no NUL.
func utf8Ceiling(s []byte) cut {
	valid := 0
	for valid < len(s) {
		r, size := utf8.DecodeRune(s[valid:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			break
		}
		valid += size
	}
	if valid == len(s) {
		return before(string(s))
	}
	// Keep as much of the valid part as a greater character can follow.
	for {
		if rest := string(s[valid:]); character(lastCharacter) > rest {
			i := search(1, lastCharacter, func(i int64) bool { return character(i) > rest })
			return before(string(s[:valid]) + character(i))
		}
		if valid == 0 {
			return afterAll
		}
		_, size := utf8.DecodeLastRune(s[:valid])
		valid -= size
	}
}

const (
	firstSurrogate, surrogates = 0xD800, 0x800
	lastCharacter              = utf8.MaxRune - surrogates
)

// character numbers the code points that UTF-8 has, without a gap.
func character(i int64) string {
	if i >= firstSurrogate {
		i += surrogates
	}
	return string(rune(i))
}
