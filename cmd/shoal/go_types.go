package main

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// A goType is the type of the fields for one column.
type goType struct {
	name     string
	option   string // of the db tag
	nullable bool
}

// orNull returns the type of a field that can hold all the column's values.
func (t goType) orNull() string {
	if t.nullable && t.name != "any" && t.name != "[]byte" {
		return "*" + t.name
	}
	return t.name
}

var postgresTypes = map[convert.Class]string{
	convert.Text: "string", convert.Integer: "int64", convert.Float: "float64", convert.Bool: "bool",
	convert.Bytes: "[]byte", convert.UUID: "string", convert.Time: "time.Time",
}

// goTypesOf returns a type for each column, by its name.
func goTypesOf(ctx context.Context, pool *sql.DB, s survey.Survey) (map[string]goType, error) {
	types := map[string]goType{}
	if s.Declared {
		for _, c := range s.Columns {
			types[c.Name] = goType{name: postgresTypes[c.Class], nullable: c.Nullable}
		}
		return types, nil
	}

	stored, err := readStoredValues(ctx, pool, s)
	if err != nil {
		return nil, fmt.Errorf("reading the types of the table's values: %w", err)
	}
	own := slices.Concat(s.Own.Partition, s.Own.Key)
	terms := slices.Clone(own)
	for _, p := range s.Paths {
		terms = slices.Concat(terms, p.Partition, p.Key)
	}
	for i, c := range s.Columns {
		is := func(t relation.Column) bool { return t.Name == c.Name }
		t := sqliteType(strings.ToUpper(c.TypeName), stored[i], slices.ContainsFunc(terms, is))
		_, hasTag := structTag(c.Name, t.option)
		lowered := slices.ContainsFunc(terms, func(t relation.Column) bool { return is(t) && t.Lower })
		if t.option != "" && (!hasTag || lowered) {
			t = goType{name: "string"}
		}
		// SQLite lets a primary key be NULL, though hardly any table means to.
		t.nullable = c.Nullable && (stored[i].hasNull || !slices.ContainsFunc(own, is))
		types[c.Name] = t
	}
	return types, nil
}

// sqliteType goes by the values before the declared type, since a column may hold anything. In
// a partition or key, a field must give back exactly what is stored: 1 is no float64 there.
func sqliteType(declared string, stored storedValues, inKey bool) goType {
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(declared, word) })
	}
	isTime, isReal, isDecimal := has("DATE", "TIMESTAMP"), has("REAL", "FLOAT", "DOUBLE"), has("DEC", "NUM")
	classes := stored.classes
	switch {
	case classes != 0:
	case has("INT", "BOOL"):
		classes = integers
	case isTime, has("CHAR", "CLOB", "TEXT", "UUID"):
		classes = texts
	case has("BLOB"):
		classes = blobs
	case isReal, isDecimal:
		classes = floats
	}

	switch {
	case classes == integers && has("BOOL") && !stored.beyondBool:
		return goType{name: "bool"}
	case classes == integers && (inKey || !isDecimal):
		return goType{name: "int64"}
	case classes != 0 && classes&^(integers|floats) == 0 && (!inKey || isReal && classes == floats):
		return goType{name: "float64"}
	case classes == texts && isTime && stored.classes == 0 && !has("TIME"):
		return goType{name: "time.Time", option: "date"}
	case classes == texts && isTime && len(stored.timeForms) > 0:
		return goType{name: "time.Time", option: stored.timeForms[0].option}
	case classes == texts:
		return goType{name: "string"}
	case classes == blobs:
		return goType{name: "[]byte"}
	}
	return goType{name: "any"}
}
