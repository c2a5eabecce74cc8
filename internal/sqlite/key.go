package sqlite

import (
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
)

// SQL converts what it compares with a column, so that '1' finds the row 1. A cache has one key
// for a row, and would call that row absent. So a key of the wrong type is an error: when the
// table opens if the column's type tells, and otherwise when it is looked up.

// A keyConverter refuses a key's field that is of a class which its column never holds.
type keyConverter struct {
	convert.Converter
	column sqltable.Column
}

func (k keyConverter) Convert(f convert.Field) (convert.Conversion, error) {
	conversion, err := k.Converter.Convert(f)
	if err != nil || !f.InKey || !conversion.Direct {
		return conversion, err
	}
	held, class := conversion.Class, conversion.Class
	switch isNumber := class == convert.Integer || class == convert.Float; {
	case k.column.Type == affinityText && isNumber:
		held = convert.Text
	case k.column.Type == affinityReal && class == convert.Integer:
		held = convert.Float
	case k.column.IntegersOnly && k.column.Folding != sqltable.FoldLower:
		held = convert.Integer
	}
	if held != class {
		return conversion, fmt.Errorf("its type is %s, which holds %v, and %v is %v", k.column.TypeName, held, f.Type, class)
	}
	return conversion, nil
}

func (a affinity) CheckLookup(v any) error {
	if s, isText := v.(string); isText && (a == affinityNumeric || a == affinityReal) && number.MatchString(s) {
		return errors.New("the key has text that it would hold as a number")
	}
	return a.CheckKey(v)
}
