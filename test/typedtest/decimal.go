package typedtest

import (
	"database/sql/driver"
	"errors"
	"fmt"
)

// A Decimal is like the usual library's: it hides its fields, goes as text, and refuses NULL.
type Decimal struct{ text string }

// DecimalOf returns the Decimal that is written as text.
func DecimalOf(text string) Decimal { return Decimal{text} }

// Value implements [driver.Valuer].
func (d Decimal) Value() (driver.Value, error) { return d.text, nil }

// Scan implements [database/sql.Scanner].
func (d *Decimal) Scan(v any) error {
	if v == nil {
		return errors.New("a decimal cannot be nil")
	}
	d.text = fmt.Sprint(v)
	return nil
}
