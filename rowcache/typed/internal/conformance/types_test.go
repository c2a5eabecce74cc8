package conformance

import (
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
)

// These have no methods that a driver calls.
type (
	mood     string
	level    int16
	weekday  uint8
	blob     []byte
	id       [16]byte
	settings struct {
		Theme string `json:"theme"`
		Sizes []int  `json:"sizes"`
	}
)

func (l level) String() string { return "not this" }

// A masked has Value and no Scan.
type masked string

func (m masked) Value() (driver.Value, error) { return strings.Repeat("*", len(m)), nil }

// A shouted has Scan and no Value, as sqlc's enums have.
type shouted string

func (s *shouted) Scan(src any) error {
	*s = shouted(strings.ToUpper(fmt.Sprintf("%s", src)))
	return nil
}

// A counter has its Value on the pointer, which has one even if it is nil.
type counter int64

func (c *counter) Value() (driver.Value, error) {
	if c == nil {
		return int64(-1), nil
	}
	return int64(*c) + 100, nil
}

// A witness notes the type that its Scan is given.
type witness struct {
	given driver.Value
	saw   string
}

func (w witness) Value() (driver.Value, error) { return w.given, nil }

func (w *witness) Scan(src any) error {
	if t, ok := src.(time.Time); ok {
		src = t.UTC()
	}
	w.saw = fmt.Sprintf("%T %[1]v", src)
	return nil
}

// An optionalID is NULL if it is zero.
type optionalID [16]byte

func (o *optionalID) Scan(src any) error { return (*uuid.UUID)(o).Scan(src) }

func (o optionalID) Value() (driver.Value, error) {
	if o == (optionalID{}) {
		return nil, nil
	}
	return uuid.UUID(o).String(), nil
}

// A document is a Scanner as GORM's manual has it, which takes only bytes.
type document map[string]int

func (d document) Value() (driver.Value, error) { return json.Marshal(map[string]int(d)) }

func (d *document) Scan(v any) error {
	data, _ := v.([]byte)
	return json.Unmarshal(data, (*map[string]int)(d))
}

// A dollars has only pgx's methods, and is stored in cents.
type dollars int64

func (d dollars) Int64Value() (pgtype.Int8, error) {
	return pgtype.Int8{Int64: int64(d) * 100, Valid: true}, nil
}

func (d *dollars) ScanInt64(v pgtype.Int8) error {
	*d = dollars(v.Int64 / 100)
	return nil
}

// A trimmed has only pgx's method to write.
type trimmed string

func (t trimmed) TextValue() (pgtype.Text, error) {
	return pgtype.Text{String: strings.TrimSpace(string(t)), Valid: true}, nil
}

// A tagged has only pgx's method to read.
type tagged []byte

func (t *tagged) ScanBytes(v []byte) error {
	*t = append([]byte("read "), v...)
	return nil
}

// A quoted is a string that is JSON by its own methods.
type quoted string

func (q quoted) MarshalJSON() ([]byte, error) { return json.Marshal([]string{string(q)}) }

func (q *quoted) UnmarshalJSON(data []byte) error {
	*q = quoted(strings.Trim(string(data), `["]`))
	return nil
}

var errRefused = errors.New("refused")

// A refusing quotes its value in the errors of both its methods.
type refusing string

func (r refusing) Value() (driver.Value, error) { return nil, fmt.Errorf("%w: %s", errRefused, r) }

func (r *refusing) Scan(v any) error { return fmt.Errorf("%w: %s", errRefused, v) }
