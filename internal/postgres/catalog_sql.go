package postgres

// One statement reads any number of tables, as JSON whose keys are the fields of [table] and of what
// that holds. So its results are of one moment.

// byteOrderSQL tests the collation l. It trusts only C, POSIX and the builtin provider: the C
// library's C.UTF-8 has not always been in byte order. Versions before 15 have no datlocprovider.
const byteOrderSQL = `CASE l.collprovider
	WHEN 'd' THEN (
		SELECT provider = 'b' OR provider = 'c' AND datcollate IN ('C', 'POSIX')
		FROM pg_database d, coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') provider WHERE datname = current_database())
	WHEN 'c' THEN l.collcollate IN ('C', 'POSIX')
	ELSE l.oid IS NULL OR l.collprovider = 'b' END`

// columnsSQL decomposes each column's type. Its base is reached through domains
// alone, and its parts through arrays, ranges and composites too. From version 18, attnotnull
// is also set by a constraint that old rows may break.
const columnsSQL = `
SELECT json_agg(json_build_object(
	'Name', a.attname, 'TypeName', format_type(a.atttypid, a.atttypmod), 'Generated', a.attgenerated <> '', 'Immutable', a.attidentity = 'a',
	'Nullable', NOT a.attnotnull OR EXISTS (
		SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND NOT convalidated AND conkey[1] = a.attnum),
	'HasDefault', a.atthasdef OR a.attidentity <> '' OR own.typdefaultbin IS NOT NULL,
	'Serial', a.attidentity <> '' OR EXISTS (
		SELECT FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid
		JOIN pg_class s ON refclassid = 'pg_class'::regclass AND s.oid = refobjid
		WHERE adrelid = c.oid AND adnum = a.attnum AND s.relkind = 'S'),
	'Type', json_build_object(
		'OID', a.atttypid::int8, 'Modifier', a.atttypmod, 'Base', types.base, 'Parts', types.parts,
		'Enum', CASE root.typtype WHEN 'e' THEN root.typnamespace::regnamespace || '.' || quote_ident(root.typname) END,
		'Labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = root.oid),
		'Citext', CASE types.base WHEN '.citext' THEN root.typnamespace::regnamespace::text END,
		'Width', CASE types.base WHEN 'bpchar' THEN root.typmod - 4 END, 'Composite', root.typtype = 'c',
		'Collation', l.collnamespace::regnamespace || '.' || quote_ident(l.collname), 'Nondeterministic', NOT l.collisdeterministic,
		'ByteOrder', ` + byteOrderSQL + `)) ORDER BY a.attnum)
FROM pg_attribute a JOIN pg_type own ON own.oid = a.atttypid LEFT JOIN pg_collation l ON l.oid = a.attcollation, LATERAL (
	WITH RECURSIVE chain(oid, typmod) AS (
		SELECT a.atttypid, a.atttypmod
		UNION ALL SELECT typbasetype, typtypmod FROM chain JOIN pg_type USING (oid) WHERE typtype = 'd')
	SELECT oid, typmod, typtype, typname, typnamespace FROM chain JOIN pg_type USING (oid) WHERE typtype <> 'd'
) root, LATERAL (
	WITH RECURSIVE part(oid, base) AS (
		SELECT a.atttypid, true
		UNION
		SELECT within.oid, part.base AND t.typtype = 'd' FROM part JOIN pg_type t USING (oid), LATERAL (
			SELECT t.typbasetype WHERE t.typtype = 'd'
			UNION ALL SELECT t.typelem WHERE t.typtype = 'b' AND t.typlen = -1 AND t.typelem <> 0
			UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
			UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped
		) within(oid))
	SELECT min(name) FILTER (WHERE base) AS base, json_agg(name) AS parts
	FROM part JOIN pg_type t USING (oid), concat(CASE WHEN t.typnamespace <> 'pg_catalog'::regnamespace THEN '.' END, t.typname) name
	WHERE t.typtype = 'b' AND NOT (t.typlen = -1 AND t.typelem <> 0)
) types
WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped`

// indexesSQL takes the operator classes for LIKE to have the usual equality.
const indexesSQL = `
SELECT json_agg(json_build_object('Name', x.relname, 'Primary', i.indisprimary, 'Unique', i.indnkeyatts * i.indisunique::int,
	'Unfit', CASE
		WHEN m.amname NOT IN ('btree', 'hash') THEN 'its method is ' || m.amname || ', and a path needs btree or hash'
		WHEN NOT i.indisvalid THEN 'it is not valid: it is still being built, or its build has failed' END,
	'Predicate', pg_get_expr(i.indpred, i.indrelid), 'Columns', (
	SELECT json_agg(json_build_object(
		'Computed', a.attname IS NULL, 'Name', coalesce(a.attname::text, pg_get_indexdef(i.indexrelid, k + 1, false)),
		'Desc', i.indoption[k] & 1 <> 0, 'NullsHigh', i.indoption[k] IN (0, 3), 'OwnOrder', NOT o.opcdefault OR m.amname = 'hash',
		'OwnEqual', NOT o.opcdefault AND NOT (o.opcname IN ('text_pattern_ops', 'varchar_pattern_ops')
			AND (a.atttypid IS NULL OR a.atttypid IN ('text'::regtype, 'varchar'::regtype))),
		'Collate', ' COLLATE ' || l.collnamespace::regnamespace || '.' || quote_ident(l.collname), 'Collation', l.collname,
		'Exact', coalesce(l.collisdeterministic, true), 'ByteOrder', ` + byteOrderSQL + `) ORDER BY k)
	FROM generate_series(0, i.indnkeyatts - 1) k
	JOIN pg_opclass o ON o.oid = i.indclass[k]
	LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[k]
	LEFT JOIN pg_collation l ON l.oid = i.indcollation[k]
)) ORDER BY m.amname = 'hash' OR i.indpred IS NOT NULL, i.indexrelid)
FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam
WHERE i.indrelid = c.oid`

// RowSecuritySQL tests whether policies apply to the table c of pg_class: under the session's
// role, or under another that may select from it and that a pool could SET ROLE to.
const RowSecuritySQL = `(row_security_active(c.oid) OR c.relrowsecurity AND EXISTS (
	SELECT FROM pg_roles r WHERE NOT r.rolsuper AND NOT r.rolbypassrls AND NOT starts_with(r.rolname, 'pg_')
		AND pg_has_role(session_user, r.oid, 'MEMBER') AND has_any_column_privilege(r.oid, c.oid, 'SELECT')
		AND (c.relforcerowsecurity OR NOT pg_has_role(r.oid, c.relowner, 'USAGE'))))`

const selectableSQL = `relkind IN ('r', 'p', 'v', 'm', 'f')`

// detailsSQL leaves out the columns of a table that is refused, since each read of that asks again.
const detailsSQL = `json_build_object(
	'Partitioned', c.relkind = 'p', 'HasPolicies', c.relrowsecurity, 'RowSecurity', ` + RowSecuritySQL + `,
	'Unreadable', NOT has_any_column_privilege(c.oid, 'SELECT'),
	'Ambiguous', EXISTS (SELECT FROM pg_class WHERE relname = c.relname AND oid <> c.oid AND relpersistence <> 't' AND ` + selectableSQL + `)
		AND (SELECT source = 'session' FROM pg_settings WHERE name = 'search_path'),
	'Defers', (c.relkind = 'p' OR c.relhasrules OR c.relhastriggers) AND EXISTS (SELECT FROM pg_trigger WHERE tginitdeferred),
	'Ancestors', (
		SELECT json_agg(json_build_object('Schema', (SELECT nspname FROM pg_namespace WHERE oid = relnamespace), 'Name', relname))
		FROM pg_class WHERE oid = ANY (ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid))) AND oid <> c.oid),
	'Inherited', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
	'Columns', CASE WHEN NOT row_security_active(c.oid) THEN (` + columnsSQL + `) END, 'Indexes', (` + indexesSQL + `))`

// tablesSQL takes the SQL of a table's details, and that of the OIDs. It ends in a condition that
// always holds, and makes the planner expect one row. At the cost that it estimates for ten, the
// server would first compile the query, for 200 ms.
func tablesSQL(details, oids string) string {
	return `SELECT coalesce(json_agg(json_build_object(
	'OID', c.oid::int8, 'Schema', n.nspname, 'Name', c.relname, 'Visible', pg_table_is_visible(c.oid), 'Partition', c.relispartition,
	'Unfit', CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table' END,
	'Details', ` + details + `)), '[]')
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE n.nspname <> 'information_schema' AND NOT starts_with(n.nspname, 'pg_') AND c.oid = ANY (ARRAY(` + oids + `)) AND c.oid::int8 * 0 = 0`
}

const everyOIDSQL = "SELECT oid FROM pg_class WHERE " + selectableSQL

var (
	listSQL     = tablesSQL("NULL", everyOIDSQL)
	prefetchSQL = tablesSQL("CASE WHEN c.relkind IN ('r', 'p') AND NOT c.relispartition THEN "+detailsSQL+" END", everyOIDSQL)
	// The parameter of namedSQL is a JSON list of [qualifiedName].
	namedSQL = tablesSQL(detailsSQL, `SELECT (
	SELECT oid FROM pg_class WHERE relname = "Name"::name AND `+selectableSQL+` AND CASE "Schema" WHEN '' THEN pg_table_is_visible(oid)
		ELSE relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = "Schema"::name) END)
	FROM json_to_recordset($1::text::json) wanted("Schema" text, "Name" text)`)
)
