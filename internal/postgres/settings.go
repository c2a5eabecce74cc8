package postgres

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/sqltable"
)

var fixedSettings = pgtext.Settings()

// printsAlike reports whether values have the same text under a setting as under fixedSettings.
func printsAlike(name, value string) bool {
	switch name {
	case "DateStyle":
		return strings.HasPrefix(value, "ISO")
	case "TimeZone":
		return value == "UTC" || value == "Etc/UTC"
	case "extra_float_digits":
		return value == "1" || value == "2" || value == "3"
	}
	return value == fixedSettings[name]
}

// settingsOfParts returns the names of the settings that the text of some base types depends on.
func settingsOfParts(parts []string) (names []string) {
	for _, part := range parts {
		switch part {
		case "bool", "int2", "int4", "int8", "oid", "numeric", "text", "varchar", "bpchar", "name", "char", "uuid",
			"json", "jsonb", "inet", "cidr", "macaddr", "macaddr8", "bit", "varbit", "tsvector", "time", "timetz", ".citext":
		case "date", "timestamp":
			names = append(names, "DateStyle")
		case "timestamptz":
			names = append(names, "DateStyle", "TimeZone")
		case "float4", "float8":
			names = append(names, "extra_float_digits")
		case "bytea":
			names = append(names, "bytea_output")
		case "interval":
			names = append(names, "IntervalStyle")
		default:
			if strings.HasPrefix(part, "reg") {
				names = append(names, "search_path", "quote_all_identifiers")
			} else {
				names = append(names, "DateStyle", "TimeZone", "IntervalStyle", "extra_float_digits", "bytea_output", "lc_monetary")
			}
		}
	}
	return names
}

// settingsOf returns the names of the settings that the columns' text depends on.
func settingsOf(columns []sqltable.Column) (names []string) {
	for i := range columns {
		if p, ok := columns[i].Type.(*columnType); ok {
			names = append(names, p.settings...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// setSQL returns an expression that gives some settings their values, for as long as the transaction lasts.
func setSQL(names []string, values map[string]string) string {
	var calls []string
	for _, name := range names {
		calls = append(calls, "set_config('"+name+"', "+literal(values[name])+", true)")
	}
	return strings.Join(calls, " || ")
}
