package pgschema

import (
	"slices"
	"strings"
)

// Settings returns the session settings, by name, under which a value has one
// text. The caller owns the map.
func Settings() map[string]string {
	return map[string]string{
		"client_encoding":       "UTF8",
		"DateStyle":             "ISO, MDY",
		"TimeZone":              "UTC",
		"IntervalStyle":         "postgres",
		"extra_float_digits":    "1",
		"bytea_output":          "hex",
		"lc_monetary":           "C",
		"search_path":           "pg_catalog",
		"quote_all_identifiers": "off",
	}
}

// PrintsAlike reports whether values have the same text under a setting as under [Settings].
func PrintsAlike(name, value string) bool {
	switch name {
	case "DateStyle":
		return strings.HasPrefix(value, "ISO")
	case "TimeZone":
		return value == "UTC" || value == "Etc/UTC"
	case "extra_float_digits":
		return value == "1" || value == "2" || value == "3"
	}
	return value == Settings()[name]
}

// settingsOf returns the names of the settings that a column's text depends on.
// Its parts are the base types within it, qualified unless they are built in.
func settingsOf(kind Kind, parts []string) (names []string) {
	if kind == Timestamptz {
		return []string{"DateStyle"} // any offset parses
	}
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
			if strings.HasPrefix(part, "reg") && !strings.Contains(part, ".") {
				names = append(names, "search_path", "quote_all_identifiers")
			} else {
				names = append(names, "DateStyle", "TimeZone", "IntervalStyle", "extra_float_digits", "bytea_output", "lc_monetary")
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
