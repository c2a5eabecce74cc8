package convert

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/sqlschema"
)

// IsJSON reports whether a form is one for [JSON].
func IsJSON(form sqlschema.Form) bool {
	return form == sqlschema.AsJSON || form == sqlschema.AsJSONOrEmpty
}

// JSON converts any field by package json, as GORM's serializer does. The column holds text or bytes.
func JSON(f sqlschema.Field, stored sqlschema.Class) (conversion, error) {
	if f.InKey {
		return conversion{}, errors.New("JSON cannot be in a partition or key, since a value has many spellings")
	}
	return conversion{Decode: decodeJSON, Encode: func(field reflect.Value) (value, error) {
		text, err := json.Marshal(field.Addr().Interface())
		switch {
		case err != nil:
			return value{}, Hide("it cannot be written as JSON", err)
		case string(text) != "null":
		case f.Form == sqlschema.AsJSONOrEmpty:
			text = text[:0]
		default:
			return value{Class: sqlschema.Null}, nil
		}
		if stored == sqlschema.Bytes {
			return value{Class: stored, Bytes: text}, nil
		}
		return value{Class: stored, Text: string(text)}, nil
	}}, nil
}

// decodeJSON reads NULL and the empty text as the zero value.
func decodeJSON(v value, field reflect.Value) error {
	field.SetZero() // Unmarshal would merge
	var text []byte
	switch v.Class {
	case sqlschema.Null:
	case sqlschema.Text:
		text = []byte(v.Text)
	case sqlschema.Bytes:
		text = v.Bytes
	default:
		text = fmt.Append(nil, ToDriver(v)) // SQLite keeps "1" as 1 in a column that is declared JSON
	}
	if len(text) == 0 {
		return nil
	}
	return Hide("it does not hold JSON for the field's type", json.Unmarshal(text, field.Addr().Interface()))
}
