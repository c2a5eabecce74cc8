package convert

import (
	"errors"
	"fmt"
	"strings"
)

// The forms that a column may imply, and that no tag names.
const (
	AsBit   Form = "bit"   // a bool as 0 or 1
	AsUUID  Form = "uuid"  // a string as the UUID that it spells
	AsZoned Form = "zoned" // a time as text on its own clock, with its offset unless that is zero

	AsUnzoned Form = "rfc3339 with no zone" // which sorts by time, as a key must
)

// storedClass returns the class that a form turns a class into.
func storedClass(form Form, c Class) (_ Class, applies bool) {
	isBytes := c == Text || c == Bytes || c == UUID
	switch form {
	case Natural:
		return c, true
	case AsText:
		return Text, isBytes
	case AsBlob:
		return Bytes, isBytes
	case AsBit:
		return Integer, c == Bool
	case AsUUID:
		return UUID, c == Text
	}
	if units[form] != 0 {
		return Integer, c == Time
	}
	return Text, c == Time
}

// ClassIn returns the class of the values that a tag's option stores.
func ClassIn(form Form) Class {
	class, _ := storedClass(form, Null)
	return class
}

// store returns v as a column holds it in a form.
func store(form Form, v Value) (_ Value, err error) {
	class, applies := storedClass(form, v.Class)
	to := Value{Class: class}
	switch {
	case v.Class == Null, applies && v.Class == class:
		return v, nil
	case !applies:
		return v, fmt.Errorf("the db tag's option %q does not apply to %v", form, v.Class)
	case v.Class == Time:
		return storeTime(form, v.Time)
	case v.Class == Bool:
		if v.Bool {
			to.Integer = 1
		}
	case form == AsUUID:
		to.UUID, err = ParseUUID(strings.ToLower(v.Text))
	case v.Class == Text:
		to.Bytes = []byte(v.Text)
	case v.Class == Bytes:
		to.Text = string(v.Bytes)
	case class == Text:
		to.Text = formatUUID(v.UUID)
	default:
		to.Bytes = append([]byte{}, v.UUID[:]...)
	}
	return to, err
}

// load is the inverse of store, for a field of some class.
func load(form Form, v Value, class Class, inKey bool) (_ Value, err error) {
	to := Value{Class: class}
	switch {
	case v.Class == class:
		return v, nil
	case class == Time:
		to.Time, err = loadTime(form, v, inKey)
	case class == Bool:
		if v.Integer != 0 && v.Integer != 1 {
			return v, errors.New("it holds an integer other than 0 and 1, which is no bool")
		}
		to.Bool = v.Integer == 1
	case v.Class == UUID:
		to.Text = formatUUID(v.UUID)
	case class == Text:
		to.Text = string(v.Bytes)
	case class == Bytes:
		to.Bytes = []byte(v.Text)
	default:
		to.UUID, err = uuidIn(v)
	}
	return to, err
}
