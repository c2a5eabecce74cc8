package main

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
)

// inspectedRows is about how many rows decide the types of a larger table.
const inspectedRows = 200_000

// storageClasses is a set of SQLite's, other than NULL.
type storageClasses uint8

const (
	integers storageClasses = 1 << iota
	floats
	texts
	blobs
)

// A timeForm is an option of a db tag, and the text that package typed writes for it.
type timeForm struct{ option, layout string }

var timeForms = []timeForm{{"datetime", "2006-01-02 15:04:05.999999999"}, {"rfc3339", time.RFC3339Nano}, {"date", time.DateOnly}}

// storedValues is what a SQLite column has been seen to hold.
type storedValues struct {
	classes    storageClasses
	hasNull    bool
	beyondBool bool       // some integer is neither 0 nor 1
	timeForms  []timeForm // those that write each text exactly as it is
}

func (s *storedValues) add(value any) {
	switch v := value.(type) {
	case nil:
		s.hasNull = true
	case int64:
		s.classes |= integers
		s.beyondBool = s.beyondBool || v != 0 && v != 1
	case float64:
		s.classes |= floats
	case string:
		s.classes |= texts
		s.timeForms = slices.DeleteFunc(s.timeForms, func(f timeForm) bool {
			t, err := time.Parse(f.layout, v)
			return err != nil || t.UTC().Format(f.layout) != v
		})
	default:
		s.classes |= blobs
	}
}

// readStoredValues returns one entry for each of the table's columns.
func readStoredValues(ctx context.Context, pool *sql.DB, s survey.Survey) (_ []storedValues, err error) {
	quote := func(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
	var count int64
	if err := pool.QueryRowContext(ctx, "SELECT count(*) FROM main."+quote(s.Table)).Scan(&count); err != nil {
		return nil, err
	}
	stored, values, targets := make([]storedValues, len(s.Columns)), make([]any, len(s.Columns)), make([]any, len(s.Columns))
	var selected []string
	for i, c := range s.Columns {
		stored[i].timeForms = slices.Clone(timeForms)
		targets[i] = &values[i]
		// No time is longer, and the rest of a large value says nothing of its type.
		selected = append(selected, fmt.Sprintf("CASE typeof(%[1]s) WHEN 'blob' THEN x'00' WHEN 'text' THEN substr(%[1]s, 1, 40) ELSE %[1]s END", quote(c.Name)))
	}
	rows, err := pool.QueryContext(ctx, "SELECT "+strings.Join(selected, ", ")+" FROM main."+quote(s.Table)+" WHERE random() % ? = 0", 1+count/inspectedRows)
	if err != nil {
		return nil, err
	}
	defer closing(&err, rows.Close)
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		for i, v := range values {
			stored[i].add(v)
		}
	}
	return stored, rows.Err()
}
