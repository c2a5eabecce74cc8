package key

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Format returns a tuple on one line for people to read, as in
// ("general", 17 desc). Bytes that do not decode follow a question mark, in hex.
// Unlike the encoding, this text may change between releases.
func Format(tuple []byte) string {
	var parts []string
	for len(tuple) > 0 {
		v, desc, rest, err := DecodeAny(tuple)
		if err != nil {
			parts = append(parts, fmt.Sprintf("?%x", string(tuple)))
			break
		}
		part := formatElement(v)
		if desc {
			part += " desc"
		}
		parts = append(parts, part)
		tuple = rest
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

func formatElement(v any) string {
	switch v := v.(type) {
	case Null:
		return "null"
	case float64:
		s := strconv.FormatFloat(v, 'g', -1, 64)
		if !strings.ContainsAny(s, ".eIN") {
			s += ".0" // or it would look like the integer, which is another key
		}
		return s
	case string:
		return strconv.Quote(v)
	case []byte:
		return fmt.Sprintf("x'%x'", v)
	case time.Time:
		return v.Format(time.RFC3339Nano)
	case [16]byte:
		return fmt.Sprintf("%x-%x-%x-%x-%x", v[:4], v[4:6], v[6:8], v[8:10], v[10:])
	}
	return fmt.Sprint(v)
}
