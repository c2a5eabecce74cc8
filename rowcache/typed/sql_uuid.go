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
	case f == natural && c.holds() != uuids && scans(t):
		return c.scannerCoder(t, f) // in the form that database/sql has written
	case f == asBlob, f == natural && c.inSQLite():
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

// parseUUID takes only the form that formatUUID writes, so that a key encodes as it was read.
func parseUUID(s string) ([16]byte, error) {
	u, err := hex.DecodeString(strings.ReplaceAll(s, "-", ""))
	if err != nil || len(u) != 16 || formatUUID([16]byte(u)) != s {
		return [16]byte{}, fmt.Errorf("%.64q is not a UUID in lower case with hyphens", s)
	}
	return [16]byte(u), nil
}

func setUUID(v reflect.Value, s string) error {
	u, err := parseUUID(s)
	copy(v.Bytes(), u[:])
	return err
}

func (c column) stringAsUUID() coder {
	stored := storedAs(c.direction, nil, always(func(v reflect.Value, u [16]byte) { v.SetString(formatUUID(u)) }))
	stored.append = func(dst []byte, v reflect.Value) ([]byte, error) {
		u, err := parseUUID(strings.ToLower(v.String()))
		return appendElement(dst, u, c.direction), err
	}
	return stored
}
