package convert

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
)

// IsJSON reports whether a form is one for [JSON].
func IsJSON(form Form) bool {
	return form == AsJSON || form == AsJSONOrEmpty
}

// JSON converts any field by package json, as GORM's serializer does. The column holds text or bytes.
func JSON(f Field, stored Class) (Conversion, error) {
	if f.InKey {
		return Conversion{}, errors.New("JSON cannot be in a partition or key, since a value has many spellings")
	}
	return Conversion{Decode: decodeJSON, Encode: func(field reflect.Value) (Value, error) {
		text, err := json.Marshal(field.Addr().Interface())
		switch {
		case err != nil:
			return Value{}, Hide("it cannot be written as JSON", err)
		case string(text) != "null":
		case f.Form == AsJSONOrEmpty:
			text = text[:0]
		default:
			return Value{Class: Null}, nil
		}
		if stored == Bytes {
			return Value{Class: stored, Bytes: text}, nil
		}
		return Value{Class: stored, Text: string(text)}, nil
	}}, nil
}

// decodeJSON reads NULL and the empty text as the zero value.
func decodeJSON(v Value, field reflect.Value) error {
	field.SetZero() // Unmarshal would merge
	var text []byte
	switch v.Class {
	case Null:
	case Text:
		text = []byte(v.Text)
	case Bytes:
		text = v.Bytes
	default:
		text = fmt.Append(nil, ToDriver(v)) // SQLite keeps "1" as 1 in a column that is declared JSON
	}
	if len(text) == 0 {
		return nil
	}
	return Hide("it does not hold JSON for the field's type", json.Unmarshal(text, field.Addr().Interface()))
}
