package key

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/element"
)

var (
	errEnd        = errors.New("key: the tuple has no more elements")
	errNumberForm = errors.New("key: a number is not in its canonical form")
	errDescending = errors.New("key: the element is descending: use DecodeDesc")
	errAscending  = errors.New("key: the element is ascending: use Decode")
)

// malformed says why a tuple begins with no element of any type.
func malformed(tuple []byte) error {
	if len(tuple) == 0 {
		return errEnd
	}
	kind, size := element.Measure(tuple)
	isNumber := kind == element.KindInteger || kind == element.KindFloat
	switch {
	case kind == "":
		return errors.New("key: no element begins with such a byte")
	case size > len(tuple) && isNumber:
		return errors.New("key: the tuple ends in the middle of a number")
	case size > len(tuple):
		return fmt.Errorf("key: the tuple ends in the middle of %s", kind)
	case isNumber:
		return errNumberForm
	case kind == element.KindTime:
		return errors.New("key: the nanoseconds of a time are a second or more")
	default:
		return fmt.Errorf("key: bad escape in %s", kind)
	}
}

// mismatch says why a tuple does not begin with a T in a direction.
func mismatch[T Element](tuple []byte, d element.Direction) error {
	t := reflect.TypeFor[T]()
	want, _ := element.Measure(Append(nil, *new(T)))
	_, desc, _, err := DecodeAny(tuple)
	switch kind, _ := element.Measure(tuple); {
	case err != nil:
		return err
	case desc && d == element.Ascending:
		return errDescending
	case !desc && d == element.Descending:
		return errAscending
	case kind != want:
		return fmt.Errorf("key: cannot decode %s into %v", kind, t)
	}
	return fmt.Errorf("key: the number does not fit in %v", t)
}
