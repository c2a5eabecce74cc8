package typed

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/rowcache/internal/element"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

var errNull = errors.New("it is NULL")

// coder returns the coder of a type in this column, by the conversion that the database gives it.
func (c column) coder(t reflect.Type, form sqlschema.Form) (plan.Coder, error) {
	conversion, err := c.converter.Convert(sqlschema.Field{Type: t, Form: form, InKey: c.inKey})
	if err != nil {
		return plan.Coder{}, err
	}
	decode := conversion.Decode
	conversion.Decode = func(v sqlschema.Value, field reflect.Value) error {
		err := decode(v, field)
		if err != nil && v.Class == sqlschema.Null {
			return fmt.Errorf("%w, which %v cannot hold: use a pointer or sql.Null", errNull, field.Type())
		}
		return err
	}
	coder := plan.Converted(t, conversion, c.direction)
	if c.fold != nil {
		return c.folding(coder), nil
	}
	return coder, nil
}

// folding returns a coder that writes the one spelling by which the source knows a text.
func (c column) folding(inner plan.Coder) plan.Coder {
	return inner.WrittenBy(func(dst []byte, v reflect.Value) ([]byte, error) {
		if v.Type() == reflect.TypeFor[string]() {
			return appendElement(dst, c.fold(v.String()), c.direction), nil
		}
		start := len(dst)
		dst, err := inner.Append(dst, v)
		if err != nil {
			return nil, err
		}
		if kind, _ := element.Measure(dst[start:]); kind != element.KindString {
			return dst, nil
		}
		text, _, err := plan.Element[string](dst[start:], c.direction)
		return appendElement(dst[:start], c.fold(text), c.direction), err
	})
}

func appendElement[T key.Element](dst []byte, v T, d element.Direction) []byte {
	if d == element.Descending {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}
