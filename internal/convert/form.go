package convert

import (
	"errors"
	"fmt"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
)

// The forms that a column may imply, and that no tag names.
const (
	AsBit   sqlschema.Form = "bit"   // a bool as 0 or 1
	AsUUID  sqlschema.Form = "uuid"  // a string as the UUID that it spells
	AsZoned sqlschema.Form = "zoned" // a time as text on its own clock, with its offset unless that is zero

	AsUnzoned sqlschema.Form = "rfc3339 with no zone" // which sorts by time, as a key must
)

// storedClass returns the class that a form turns a class into.
func storedClass(form sqlschema.Form, c sqlschema.Class) (_ sqlschema.Class, applies bool) {
	isBytes := c == sqlschema.Text || c == sqlschema.Bytes || c == sqlschema.UUID
	switch form {
	case sqlschema.Natural:
		return c, true
	case sqlschema.AsText:
		return sqlschema.Text, isBytes
	case sqlschema.AsBlob:
		return sqlschema.Bytes, isBytes
	case AsBit:
		return sqlschema.Integer, c == sqlschema.Bool
	case AsUUID:
		return sqlschema.UUID, c == sqlschema.Text
	}
	if unitOf(form) != 0 {
		return sqlschema.Integer, c == sqlschema.Time
	}
	return sqlschema.Text, c == sqlschema.Time
}

// ClassIn returns the class of the values that a tag's option stores.
func ClassIn(form sqlschema.Form) sqlschema.Class {
	class, _ := storedClass(form, sqlschema.Null)
	return class
}

// store returns v as a column holds it in a form.
func store(form sqlschema.Form, v value) (_ value, err error) {
	class, applies := storedClass(form, v.Class)
	to := value{Class: class}
	switch {
	case v.Class == sqlschema.Null, applies && v.Class == class:
		return v, nil
	case !applies:
		return v, fmt.Errorf("the db tag's option %q does not apply to %v", form, v.Class)
	case v.Class == sqlschema.Time:
		return storeTime(form, v.Time)
	case v.Class == sqlschema.Bool:
		if v.Bool {
			to.Integer = 1
		}
	case form == AsUUID:
		to.UUID, err = parseUUID(strings.ToLower(v.Text))
	case v.Class == sqlschema.Text:
		to.Bytes = []byte(v.Text)
	case v.Class == sqlschema.Bytes:
		to.Text = string(v.Bytes)
	case class == sqlschema.Text:
		to.Text = formatUUID(v.UUID)
	default:
		to.Bytes = append([]byte{}, v.UUID[:]...)
	}
	return to, err
}

// load is the inverse of store, for a field of some class.
func load(form sqlschema.Form, v value, class sqlschema.Class, inKey bool) (_ value, err error) {
	to := value{Class: class}
	switch {
	case v.Class == class:
		return v, nil
	case class == sqlschema.Time:
		to.Time, err = loadTime(form, v, inKey)
	case class == sqlschema.Bool:
		if v.Integer != 0 && v.Integer != 1 {
			return v, errors.New("it holds an integer other than 0 and 1, which is no bool")
		}
		to.Bool = v.Integer == 1
	case v.Class == sqlschema.UUID:
		to.Text = formatUUID(v.UUID)
	case class == sqlschema.Text:
		to.Text = string(v.Bytes)
	case class == sqlschema.Bytes:
		to.Bytes = []byte(v.Text)
	default:
		to.UUID, err = uuidIn(v)
	}
	return to, err
}
