package typed

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

var errNull = errors.New("it is NULL")

// coderOf returns the coder of a type in a column, by the conversion that the database gives it.
func coderOf(c column, t reflect.Type, form convert.Form) (plan.Coder, error) {
	conversion, err := c.Type.Convert(convert.Field{Type: t, Form: form, InKey: c.InAddress})
	if err != nil {
		return plan.Coder{}, err
	}
	decode := conversion.Decode
	conversion.Decode = func(v convert.Value, field reflect.Value) error {
		err := decode(v, field)
		if err != nil && v.Class == convert.Null {
			return fmt.Errorf("%w, which %v cannot hold: use a pointer or sql.Null", errNull, field.Type())
		}
		return err
	}
	coder := plan.Converted(t, conversion, directionOf(c))
	if isFolded(&c) {
		return folding(c, coder), nil
	}
	return coder, nil
}

// folding returns a coder that writes the one spelling by which the source knows a text.
func folding(c column, inner plan.Coder) plan.Coder {
	return inner.WrittenBy(func(dst []byte, v reflect.Value) ([]byte, error) {
		if v.Type() == reflect.TypeFor[string]() {
			return appendElement(dst, c.FoldText(v.String()), c.Descending), nil
		}
		start := len(dst)
		dst, err := inner.Append(dst, v)
		if err != nil {
			return nil, err
		}
		if kind, _ := element.Measure(dst[start:]); kind != element.KindString {
			return dst, nil
		}
		text, _, err := plan.Element[string](dst[start:], directionOf(c))
		return appendElement(dst[:start], c.FoldText(text), c.Descending), err
	})
}

func appendElement[T key.Element](dst []byte, v T, descending bool) []byte {
	if descending {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}
