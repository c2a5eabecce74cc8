package postgres

import (
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// A columnType passes values in both directions as text.
type columnType struct {
	pgschema.Column
	// guard, in an address, adds zero to a table's guard or fails. Under another type, a key's text
	// might stand for another value.
	guard string
}

func (syntax) FormedColumn(c sqltable.Column, form convert.Form, inKey bool) (sqltable.Column, error) {
	if form == convert.AsRFC3339 && inKey {
		return c, errors.New("text in RFC 3339 does not sort by time; make the column a timestamptz, or the key a string")
	}
	return c, nil
}

func (p *columnType) AppendRead(dst []byte, c *sqltable.Column, v any, _ bool) (_ []byte, err error) {
	switch v := v.(type) {
	case nil:
		return sqltable.AppendValue(dst, nil, c.Inverted), nil
	case string:
		if c.Fold != nil {
			v = c.Fold(v)
		}
		start := len(dst)
		dst, err = p.Append(dst, v)
		if c.Inverted && err == nil {
			element.Invert(dst[start:])
		}
		return dst, err
	}
	return nil, fmt.Errorf("column %q: the driver returned text as %T", c.Name, v)
}

func (p *columnType) CheckValue(v any) error {
	if v == nil {
		return nil
	}
	if err := p.Check(v); err != nil {
		return fmt.Errorf("cannot store the value: %w", err)
	}
	return nil
}

func (p *columnType) CheckKey(v any) error {
	if v == nil && p.NotNull {
		return errors.New("it is NOT NULL")
	}
	return nil
}

func (p *columnType) Bind(b *sqltable.Builder, v any) {
	if v != nil {
		v = p.Kind.Input(v)
	}
	b.Args = append(b.Args, v)
	b.Add("$", strconv.Itoa(len(b.Args)))
	// lib/pq would escape the text of a bytea parameter once more.
	if p.Kind == pgschema.Bytea {
		b.Add("::text::bytea")
	}
}

// Ceiling returns only cuts at values that the server takes.
func (p *columnType) Ceiling(bound []byte) sqltable.Cut {
	if !p.NotNull && sqltable.Reaches(nil, bound) {
		return sqltable.Before(nil)
	}
	var tag byte
	switch p.Kind {
	case pgschema.Text, pgschema.Other:
		tag = element.TagString
	case pgschema.Bytea:
		tag = element.TagBytes
	case pgschema.UUID:
		tag = element.TagUUID
	default:
		lo, hi := p.Kind.Steps()
		if !sqltable.Reaches(p.Kind.Step(hi), bound) {
			return sqltable.AfterAll
		}
		return sqltable.Before(p.Kind.Step(sqltable.Search(lo, hi, func(i int64) bool { return sqltable.Reaches(p.Kind.Step(i), bound) })))
	}

	var body []byte
	if bound[0] > tag {
		return sqltable.AfterAll
	} else if bound[0] == tag {
		body = bound[1:]
	}
	if tag == element.TagUUID {
		var id [16]byte
		copy(id[:], body)
		return sqltable.Before(id)
	}
	s, after := sqltable.TextCeiling(body)
	if tag == element.TagBytes {
		return sqltable.Cut{Prefix: []any{s}, After: after}
	}
	if after {
		s = append(s, 0)
	}
	return utf8Ceiling(s)
}

// utf8Ceiling returns the cut before the least text that is s or more, where text
// is valid UTF-8 with no NUL.
func utf8Ceiling(s []byte) sqltable.Cut {
	valid := 0
	for valid < len(s) {
		r, size := utf8.DecodeRune(s[valid:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			break
		}
		valid += size
	}
	if valid == len(s) {
		return sqltable.Before(string(s))
	}
	// Keep as much of the valid part as a greater character can follow.
	for {
		if rest := string(s[valid:]); character(lastCharacter) > rest {
			i := sqltable.Search(1, lastCharacter, func(i int64) bool { return character(i) > rest })
			return sqltable.Before(string(s[:valid]) + character(i))
		}
		if valid == 0 {
			return sqltable.AfterAll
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

func (*columnType) KeyFold(c sqltable.Column) func([]byte) []byte {
	if c.Fold == nil {
		return nil
	}
	return func(element []byte) []byte {
		v, _, _, _ := key.DecodeAny(element) // AppendRead has made it
		if text, ok := v.(string); ok {
			return key.Append(nil, c.Fold(text))
		}
		return element
	}
}
