package sqlite

import (
	"strconv"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

func (a affinity) KeyFold(c sqltable.Column) func([]byte) []byte {
	return func(element []byte) []byte {
		v, _, _, _ := key.DecodeAny(element) // AppendRead has made it
		if c.Folding == sqltable.FoldLower {
			switch stored := v.(type) { // lower() makes text of anything
			case int64:
				v = strconv.FormatInt(stored, 10)
			case []byte:
				v = string(stored)
			case float64:
				return nil // its text depends on the version of SQLite
			}
		}
		if text, ok := v.(string); ok && c.Fold != nil {
			v = c.Fold(text)
		}
		return sqltable.AppendValue(nil, a.asKey(v), false)
	}
}
