// Package conformance has only tests. They compare the conversions of fields with those of the
// databases' drivers. Most bind each field by reflection, as a typed table does, since a generic
// table for each type would take minutes to compile.
package conformance
