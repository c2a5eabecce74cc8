package convert

import (
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
)

func isUUID(t reflect.Type) bool {
	return t.Kind() == reflect.Array && t.Len() == 16 && t.Elem().Kind() == reflect.Uint8
}

// IsCommonUUID reports whether t is the UUID of github.com/google/uuid. Its methods only spell and
// parse its bytes, so a column that holds those bytes can do without them. That keeps the hits on
// such keys free of allocations.
func IsCommonUUID(t reflect.Type) bool { return t.PkgPath() == "github.com/google/uuid" && isUUID(t) }

func formatUUID(u [16]byte) string {
	var h [32]byte
	hex.Encode(h[:], u[:])
	return string(h[:8]) + "-" + string(h[8:12]) + "-" + string(h[12:16]) + "-" + string(h[16:20]) + "-" + string(h[20:])
}

var errNoUUID = errors.New("the value is not a UUID of 16 bytes, or of text in lower case with hyphens")

// ParseUUID takes only text in lower case with hyphens, so that a key encodes as it was read.
func ParseUUID(s string) (u [16]byte, err error) {
	var digits [32]byte
	if len(s) == 36 {
		copy(digits[:], s[:8]+s[9:13]+s[14:18]+s[19:23]+s[24:])
	}
	if _, err := hex.Decode(u[:], digits[:]); err != nil || s[8] != '-' || s[13] != '-' || s[18] != '-' || s[23] != '-' || s != strings.ToLower(s) {
		return u, errNoUUID
	}
	return u, nil
}

// uuidIn returns the UUID that a value spells, as bytes or as text.
func uuidIn(v Value) ([16]byte, error) {
	if v.Class == Bytes && len(v.Bytes) == 16 {
		return [16]byte(v.Bytes), nil
	}
	return ParseUUID(v.Text)
}
