package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/querycache/internal/keys"
)

// An OID identifies a row of PostgreSQL's catalog.
type OID = uint32

// firstUserOID is above the OID of everything that is built in.
const firstUserOID = 16384

// Facts is what the catalog says of the objects that a statement names. It is the JSON of [Statement.FactsSQL].
type Facts struct {
	Tables           map[OID]*table
	Functions        map[OID]function
	Operators        map[OID]operator
	Types            map[OID]dataType
	Labels           map[OID]string // the SQL of each value of an enum
	Nondeterministic []OID          // collations
	RowTypes         []OID          // the tables whose row types it uses, which it need not read
	UTF8             bool           // the database's encoding
	// Each of these is the literal of an array. The first has the names of types too, since a call can be a cast.
	FunctionNames, OperatorNames string
}

type table struct {
	Name        string // qualified and quoted
	Kind        string // pg_class.relkind
	Permanent   bool
	Secured     bool    // it has row security
	RowSecurity bool    // that applies to the session's role
	Rows        float64 // the planner's estimate; not above zero if it has none
	Columns     map[int64]column
}

type column struct {
	Name      string
	Type      OID
	Collation OID
	Distinct  float64 // pg_stats.n_distinct: a count, minus a share of the rows, or zero
	Unique    bool    // by itself
	Indexed   bool    // it is the first column of an index
	Primary   bool    // it is in a primary key that holds after each row's change, and among all the rows that a SELECT reads
}

type function struct {
	Name       string
	Volatility string
	Known      bool // it is built in, or of an extension whose functions read nothing but their arguments
}

type operator struct {
	Schema   string // quoted
	Function OID
}

// A dataType describes a type together with the types that it is made of.
type dataType struct {
	Name        string // qualified and quoted
	Base        string // the name that package keys knows it by, below any domain and array
	Unsupported string // the name of a part whose text depends on more than the settings
	Time        bool   // a part reads 'now' and the like from the clock
	Domain      bool   // a part has constraints
}

func (f *Facts) classOfType(oid int64) keys.Class { return keys.ClassOf(f.Types[OID(oid)].Base) }

func (f *Facts) classOfColumn(c column) keys.Class {
	if slices.Contains(f.Nondeterministic, c.Collation) || strings.HasPrefix(f.Types[c.Type].Base, "_") {
		return keys.None
	}
	return f.classOfType(int64(c.Type))
}

// factsSQL needs pg_catalog as the search path. An array's Base has an underscore before that of its
// elements. A user's aggregate is immutable by declaration, whatever its functions do, so it is not known.
const factsSQL = `
WITH RECURSIVE tables AS (SELECT * FROM pg_class WHERE oid = ANY('%s')),
columns AS (SELECT * FROM pg_attribute WHERE attrelid IN (SELECT oid FROM tables) AND attnum > 0 AND NOT attisdropped),
operators AS (SELECT * FROM pg_operator WHERE oid = ANY('%s')),
parts (whole, oid, prefix) AS (
	SELECT oid, oid, '' FROM pg_type WHERE oid = ANY('%s'::oid[] || ARRAY(SELECT atttypid FROM columns))
	UNION
	SELECT whole, part.oid, part.prefix FROM parts JOIN pg_type t USING (oid), LATERAL (
		SELECT typbasetype, parts.prefix WHERE typtype = 'd'
		UNION ALL SELECT typelem, '_' || parts.prefix WHERE typcategory = 'A' AND typelem <> 0
		UNION ALL SELECT rngsubtype, NULL FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
		UNION ALL SELECT atttypid, NULL FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped
	) part (oid, prefix))
SELECT json_build_object(
	'Tables', (SELECT json_object_agg(t.oid, json_build_object(
		'Name', format('%%s.%%I', relnamespace::regnamespace, relname), 'Kind', relkind, 'Permanent', relpersistence = 'p',
		'Secured', relrowsecurity, 'RowSecurity', row_security_active(t.oid), 'Rows', reltuples,
		'Columns', (SELECT json_object_agg(attnum, json_build_object(
			'Name', attname, 'Type', atttypid::int8, 'Collation', attcollation::int8,
			'Distinct', (SELECT min(n_distinct) FROM pg_stats s WHERE (schemaname, tablename, s.attname) =
				((SELECT nspname FROM pg_namespace WHERE oid = relnamespace), relname, c.attname)),
			'Unique', EXISTS (SELECT FROM pg_index WHERE indrelid = t.oid AND indkey[0] = attnum AND indisunique AND indnkeyatts = 1),
			'Primary', (relkind = 'p' OR NOT relhassubclass) AND EXISTS (SELECT FROM pg_index
				WHERE indrelid = t.oid AND indisprimary AND indimmediate AND indisvalid AND attnum = ANY(indkey[:indnkeyatts - 1])),
			'Indexed', EXISTS (SELECT FROM pg_index WHERE indrelid = t.oid AND indkey[0] = attnum)))
			FROM columns c WHERE attrelid = t.oid))) FROM tables t),
	'Operators', (SELECT json_object_agg(oid, json_build_object('Schema', oprnamespace::regnamespace, 'Function', oprcode::oid::int8)) FROM operators),
	'Functions', (SELECT json_object_agg(oid, json_build_object('Name', proname, 'Volatility', provolatile,
		'Known', oid < 16384 OR prokind = 'f' AND coalesce(probin ~ '(^|/)(citext|hstore|ltree|pg_trgm|fuzzystrmatch|_int)$', false)))
		FROM pg_proc WHERE oid = ANY('%s'::oid[] || ARRAY(SELECT oprcode::oid FROM operators))),
	'Types', (SELECT json_object_agg(whole, facts) FROM (SELECT whole, json_build_object(
		'Name', (SELECT format('%%s.%%I', typnamespace::regnamespace, typname) FROM pg_type WHERE oid = whole),
		'Base', max(prefix || CASE WHEN typtype = 'e' THEN 'anyenum' WHEN typtype = 'b' AND typcategory <> 'A' THEN
			CASE WHEN t.oid < 16384 OR output.prosrc = 'textout' AND typname = 'citext' THEN typname::text END END),
		'Unsupported', max(typname::text) FILTER (WHERE
			typtype = 'b' AND typcategory <> 'A' AND (input.provolatile, output.provolatile) <> ('i', 'i')
				AND NOT (t.oid < 16384 AND typname IN ('date', 'time', 'timestamp', 'timestamptz', 'interval', 'money', 'regconfig'))
			OR t.oid >= 16384 AND EXISTS (SELECT FROM pg_cast JOIN pg_proc p ON p.oid = castfunc
				WHERE castsource = t.oid AND casttarget = 'json'::regtype AND probin IS NULL)),
		'Time', bool_or(typcategory = 'D'), 'Domain', bool_or(typtype = 'd')) AS facts
		FROM parts JOIN pg_type t USING (oid) JOIN pg_proc input ON input.oid = typinput JOIN pg_proc output ON output.oid = typoutput
		GROUP BY whole) types),
	'Labels', (SELECT json_object_agg(oid, format('%%L::%%s', enumlabel, enumtypid::regtype)) FROM pg_enum WHERE enumtypid = ANY('%[3]s')),
	'FunctionNames', (SELECT quote_literal(array_agg(name)) FROM (SELECT proname FROM pg_proc WHERE oid = ANY('%[4]s')
		UNION SELECT typname FROM pg_type WHERE oid = ANY('%[3]s')) names (name)),
	'OperatorNames', (SELECT quote_literal(array_agg(DISTINCT oprname)) FROM operators),
	'RowTypes', ARRAY(SELECT DISTINCT c.oid::int8 FROM parts JOIN pg_type USING (oid) JOIN pg_class c ON c.oid = typrelid WHERE relkind <> 'c'),
	'UTF8', getdatabaseencoding() = 'UTF8',
	'Nondeterministic', ARRAY(SELECT oid::int8 FROM pg_collation WHERE oid >= 16384 AND NOT collisdeterministic))`

// FactsSQL returns a query for the statement's [Facts], to be run with pg_catalog as the search path.
func (s *Statement) FactsSQL() string {
	return fmt.Sprintf(factsSQL, array(s.Tables), array(s.operators), array(s.types), array(s.functions))
}

func array(oids []OID) string {
	return "{" + strings.ReplaceAll(strings.Trim(fmt.Sprint(oids), "[]"), " ", ",") + "}"
}
