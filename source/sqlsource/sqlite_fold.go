package sqlsource

import (
	"strconv"

	"github.com/shoal/shoal/rowcache/key"
)

func (a affinity) keyFold(c column) func([]byte) []byte {
	return func(element []byte) []byte {
		v, _, _, _ := key.DecodeAny(element) // appendRead has made it
		if c.folding == foldLower {
			switch stored := v.(type) { // lower() makes text of anything
			case int64:
				v = strconv.FormatInt(stored, 10)
			case []byte:
				v = string(stored)
			case float64:
				return nil // its text depends on the version of SQLite
			}
		}
		if text, ok := v.(string); ok && c.fold != nil {
			v = c.fold(text)
		}
		return appendValue(nil, a.asKey(v), false)
	}
}
