package analysis

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// MeaningSQL returns an expression whose text changes if the statement comes to mean something else. It only
// looks for the changes that can be undone with no trace in the catalog, above all an object that is created
// and then dropped.
//
// The server prints an object's name with its schema if the search path finds another. A function or an
// operator can also give way to one with other arguments, so the user's own of the same names are listed.
// Casts and default operator classes are found by no name, so all of the user's are. The search path leaves out
// the schemas that the role may not use, so it changes with the role's privileges.
func (s *Statement) MeaningSQL(f *Facts) string {
	fields := slices.Concat(
		namesOf("regclass", slices.Concat(s.Tables, s.Views)),
		namesOf("regtype", s.types),
		namesOf("regcollation", s.collations),
		[]string{"pg_catalog.current_schemas(false)", userObjects("pg_cast", "true"), userObjects("pg_opclass", "true")})
	if f.FunctionNames != "" {
		fields = append(fields, userObjects("pg_proc", isAmong("proname", f.FunctionNames)))
	}
	if len(s.functions) > 0 { // a table's row type is no cast, and temporary tables come and go
		fields = append(fields, userObjects("pg_type", isAmong("typname", f.FunctionNames)+" AND typrelid OPERATOR(pg_catalog.=) '0'"))
	}
	if f.OperatorNames != "" {
		fields = append(fields, userObjects("pg_operator", isAmong("oprname", f.OperatorNames)))
	}
	if f.mayUseTextSearch() {
		fields = append(fields, userObjects("pg_ts_config", "true"), "(SELECT pg_catalog.count(*) FROM pg_catalog.pg_ts_config_map)")
	}
	if slices.ContainsFunc(s.Tables, func(oid OID) bool { return f.Tables[oid].Secured }) {
		fields = append(fields, exemptionsSQL)
	}
	return "ROW(" + strings.Join(fields, ", ") + ")"
}

// exemptionsSQL has the attributes of roles that decide whether row security applies to them.
const exemptionsSQL = `ARRAY(SELECT ROW(oid, rolsuper, rolbypassrls, rolinherit) FROM pg_catalog.pg_roles
	WHERE rolsuper OR rolbypassrls OR NOT rolinherit ORDER BY oid)`

func namesOf(kind string, oids []OID) (fields []string) {
	for _, oid := range oids {
		fields = append(fields, fmt.Sprintf("'%d'::pg_catalog.%s", oid, kind))
	}
	return fields
}

func userObjects(catalog, condition string) string {
	return fmt.Sprintf("ARRAY(SELECT oid FROM pg_catalog.%s WHERE %s AND oid OPERATOR(pg_catalog.>=) '%d'::pg_catalog.oid ORDER BY oid)",
		catalog, condition, firstUserOID)
}

func isAmong(column, names string) string {
	return column + " OPERATOR(pg_catalog.=) ANY(" + names + "::pg_catalog.name[])"
}

var readsConfiguration = regexp.MustCompile(`to_tsvector|to_tsquery|ts_headline|ts_match_t`)

func (f *Facts) mayUseTextSearch() bool {
	for _, function := range f.Functions {
		if readsConfiguration.MatchString(function.Name) {
			return true
		}
	}
	for _, t := range f.Types {
		if strings.HasSuffix(t.Base, "regconfig") {
			return true
		}
	}
	return false
}
