package convert

import (
	"encoding/hex"
	"errors"
	"reflect"
)

func isUUID(t reflect.Type) bool {
	return t.Kind() == reflect.Array && t.Len() == 16 && t.Elem().Kind() == reflect.Uint8
}

// IsCommonUUID reports whether t is the UUID of github.com/google/uuid. Its methods only spell and
// parse its bytes, so a column that holds those bytes can do without them. That keeps the hits on
// such keys free of allocations.
func IsCommonUUID(t reflect.Type) bool { return t.PkgPath() == "github.com/google/uuid" && isUUID(t) }

const uuidTextSize = 36

// uuidGroups are the bounds of the bytes between the hyphens.
var uuidGroups = [...]int{0, 4, 6, 8, 10, 16}

func uuidText(u [16]byte) (text [uuidTextSize]byte) {
	for i, from := range uuidGroups[:5] {
		hex.Encode(text[2*from+i:], u[from:uuidGroups[i+1]])
		if i > 0 {
			text[2*from+i-1] = '-'
		}
	}
	return text
}

func formatUUID(u [16]byte) string {
	text := uuidText(u)
	return string(text[:])
}

var errNoUUID = errors.New("the value is not a UUID of 16 bytes, or of text in lower case with hyphens")

// parseUUID takes only the form that formatUUID writes, so that a key encodes as it was read.
func parseUUID(s string) (u [16]byte, err error) {
	var text [uuidTextSize]byte
	copy(text[:], s)
	for i, from := range uuidGroups[:5] {
		_, _ = hex.Decode(u[from:], text[2*from+i:2*uuidGroups[i+1]+i]) // a bad digit fails the comparison
	}
	if len(s) != uuidTextSize || uuidText(u) != text {
		return [16]byte{}, errNoUUID
	}
	return u, nil
}

// uuidIn returns the UUID that a value spells, as bytes or as text.
func uuidIn(v Value) ([16]byte, error) {
	if v.Class == Bytes && len(v.Bytes) == 16 {
		return [16]byte(v.Bytes), nil
	}
	return parseUUID(v.Text)
}
