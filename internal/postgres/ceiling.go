package postgres

import (
	"unicode/utf8"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// Ceiling returns only cuts at values that the server takes.
func (p *columnType) Ceiling(bound []byte) sqltable.Cut {
	v := convert.Value{Class: p.kind.Class()}
	switch {
	case v.Class == convert.Text && bound[0] <= element.TagString:
		s, after := sqltable.TextCeiling(element.TagString, bound)
		if after {
			s = append(s, 0)
		}
		return utf8Ceiling(s)
	case v.Class == convert.Bytes && bound[0] <= element.TagBytes:
		s, after := sqltable.TextCeiling(element.TagBytes, bound)
		v.Bytes = s
		return sqltable.CutAt(v, after)
	case v.Class == convert.UUID && bound[0] <= element.TagUUID:
		if bound[0] == element.TagUUID {
			copy(v.UUID[:], bound[1:])
		}
		return sqltable.CutAt(v, false)
	case v.Class == convert.Integer, v.Class == convert.Bool, v.Class == convert.Time:
		lo, hi := p.kind.Steps()
		if v, ok := sqltable.Least(lo, hi, p.kind.Step, bound); ok {
			return sqltable.CutAt(v, false)
		}
	}
	return sqltable.AfterAll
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
		return sqltable.CutAt(convert.Value{Text: string(s)}, false)
	}
	// Keep as much of the valid part as a greater character can follow.
	for {
		if next, ok := sqltable.Least(1, lastCharacter, character, key.Append(nil, string(s[valid:]))); ok {
			return sqltable.CutAt(convert.Value{Text: string(s[:valid]) + next.Text}, false)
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
func character(i int64) convert.Value {
	if i >= firstSurrogate {
		i += surrogates
	}
	return convert.Value{Text: string(rune(i))}
}
