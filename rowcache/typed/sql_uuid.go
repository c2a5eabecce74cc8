package typed

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
)

// uuidCoder serves a [16]byte, or a type defined as one.
func (c column) uuidCoder(t reflect.Type, f form) (coder, error) {
	switch {
	case f == asText:
		return storedAs(c.direction, func(v reflect.Value) string { return formatUUID([16]byte(v.Bytes())) }, setUUID), nil
	case f == natural && c.sqlite && scans(t):
		return c.scannerCoder(f) // in the form that database/sql has written
	case f == asBlob, f == natural && c.sqlite:
		return storedAs(c.direction, reflect.Value.Bytes, setArray), nil
	case f != natural:
		return coder{}, errForm(f, t)
	}
	native, _ := scalarCoder(t, c.direction)
	return native, nil
}

func formatUUID(u [16]byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

// setUUID takes only the form that formatUUID writes, so that a key encodes as it was read.
func setUUID(v reflect.Value, s string) error {
	u, err := hex.DecodeString(strings.ReplaceAll(s, "-", ""))
	if err != nil || len(u) != 16 || formatUUID([16]byte(u)) != s {
		return fmt.Errorf("%.64q is not a UUID in lower case with hyphens", s)
	}
	return setArray(v, u)
}
