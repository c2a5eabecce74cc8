package pgschema

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
)

// A Querier is a *sql.DB, *sql.Conn or *sql.Tx.
type Querier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// queryJSON runs a query whose one value is JSON. Nested results then take one
// statement, and so are of one moment.
func queryJSON[T any](ctx context.Context, q Querier, query string, args ...any) (result T, err error) {
	var text []byte
	if err := q.QueryRowContext(ctx, query, args...).Scan(&text); err != nil {
		return result, err
	}
	return result, json.Unmarshal(text, &result)
}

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
	'Name', a.attname, 'TypeOID', a.atttypid::int8, 'TypeMod', a.atttypmod, 'TypeName', format_type(a.atttypid, a.atttypmod),
	'NotNull', a.attnotnull AND NOT EXISTS (
		SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND NOT convalidated AND conkey[1] = a.attnum),
	'HasDefault', a.atthasdef OR a.attidentity <> '' OR own.typdefaultbin IS NOT NULL,
	'Serial', a.attidentity <> '' OR EXISTS (
		SELECT FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid
		JOIN pg_class s ON refclassid = 'pg_class'::regclass AND s.oid = refobjid
		WHERE adrelid = c.oid AND adnum = a.attnum AND s.relkind = 'S'),
	'Enum', CASE root.typtype WHEN 'e' THEN root.typnamespace::regnamespace || '.' || quote_ident(root.typname) END,
	'Labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = root.oid),
	'Citext', CASE types.base WHEN '.citext' THEN root.typnamespace::regnamespace::text END,
	'Padded', types.base = 'bpchar', 'Width', CASE types.base WHEN 'bpchar' THEN root.typmod - 4 END,
	'Composite', root.typtype = 'c',
	'Collation', l.collnamespace::regnamespace || '.' || quote_ident(l.collname), 'Nondeterministic', NOT l.collisdeterministic,
	'ByteOrder', ` + byteOrderSQL + `,
	'Generated', a.attgenerated <> '', 'AlwaysIdentity', a.attidentity = 'a',
	'Base', types.base, 'Parts', types.parts) ORDER BY a.attnum)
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

const indexesSQL = `
SELECT json_agg(json_build_object('Name', x.relname, 'Primary', i.indisprimary, 'Unique', i.indisunique,
	'Unfit', CASE
		WHEN m.amname NOT IN ('btree', 'hash') THEN 'its method is ' || m.amname || ', and a path needs btree or hash'
		WHEN NOT i.indisvalid THEN 'it is not valid: it is still being built, or its build has failed' END,
	'Hash', m.amname = 'hash', 'Predicate', pg_get_expr(i.indpred, i.indrelid), 'Columns', (
	SELECT json_agg(json_build_object(
		'Name', a.attname, 'Desc', i.indoption[k] & 1 <> 0, 'NullsFirst', i.indoption[k] & 2 <> 0, 'DefaultOrder', o.opcdefault,
		'Expression', CASE i.indkey[k] WHEN 0 THEN pg_get_indexdef(i.indexrelid, k + 1, false) END,
		'Pattern', o.opcname IN ('text_pattern_ops', 'varchar_pattern_ops')
			AND (a.atttypid IS NULL OR a.atttypid IN ('text'::regtype, 'varchar'::regtype)),
		'Collation', l.collnamespace::regnamespace || '.' || quote_ident(l.collname), 'CollationName', l.collname,
		'Deterministic', coalesce(l.collisdeterministic, true),
		'ByteOrder', ` + byteOrderSQL + `) ORDER BY k)
	FROM generate_series(0, i.indnkeyatts - 1) k
	JOIN pg_opclass o ON o.oid = i.indclass[k]
	LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[k]
	LEFT JOIN pg_collation l ON l.oid = i.indcollation[k]
)) ORDER BY i.indexrelid)
FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam
WHERE i.indrelid = c.oid`

// RowSecuritySQL tests whether policies apply to the table c of pg_class: under the session's
// role, or under another that may select from it and that a pool could SET ROLE to.
const RowSecuritySQL = `(row_security_active(c.oid) OR c.relrowsecurity AND EXISTS (
	SELECT FROM pg_roles r WHERE NOT r.rolsuper AND NOT r.rolbypassrls AND NOT starts_with(r.rolname, 'pg_')
		AND pg_has_role(session_user, r.oid, 'MEMBER') AND has_any_column_privilege(r.oid, c.oid, 'SELECT')
		AND (c.relforcerowsecurity OR NOT pg_has_role(r.oid, c.relowner, 'USAGE'))))`

// relationsSQL ends in a condition that always holds, and makes the planner expect one row. At the
// cost that it estimates for ten, the server would first compile the query, for 200 ms.
const relationsSQL = `
SELECT coalesce(json_agg(json_build_object(
	'OID', c.oid::int8, 'Schema', n.nspname, 'Name', c.relname, 'Partitioned', c.relkind = 'p',
	'HasPolicies', c.relrowsecurity, 'Readable', has_any_column_privilege(c.oid, 'SELECT'),
	'Defers', (c.relkind = 'p' OR c.relhasrules OR c.relhastriggers) AND EXISTS (SELECT FROM pg_trigger WHERE tginitdeferred),
	'Ancestors', (
		SELECT json_agg(json_build_object('Schema', (SELECT nspname FROM pg_namespace WHERE oid = relnamespace), 'Name', relname))
		FROM pg_class WHERE oid = ANY (ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid))) AND oid <> c.oid),
	'Inherited', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
	'Typed', (` + columnsSQL + `), 'AllIndexes', (` + indexesSQL + `))), '[]')
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.oid = ANY (ARRAY(SELECT json_array_elements_text($1::text::json)::oid)) AND c.oid::int8 * 0 = 0`

// Describe reads the definitions of tables in one statement. It leaves out those that are gone.
func Describe(ctx context.Context, q Querier, oids []uint32) (map[uint32]*Relation, error) {
	list, err := json.Marshal(append([]uint32{}, oids...))
	if err != nil {
		return nil, err
	}
	all, err := queryJSON[[]*described](ctx, q, relationsSQL, string(list))
	relations := make(map[uint32]*Relation, len(all))
	for _, r := range all {
		relations[r.OID] = r.relation()
	}
	return relations, err
}

// described is a table as relationsSQL gives it.
type described struct {
	Relation
	AllIndexes []Index
	Typed      []struct {
		Column
		Parts []string
	}
}

func (r *described) relation() *Relation {
	for _, c := range r.Typed {
		c.Kind = kinds[c.Base]
		c.Settings = settingsOf(c.Kind, c.Parts)
		r.Columns = append(r.Columns, c.Column)
	}
	for _, ix := range r.AllIndexes {
		switch {
		case ix.Unfit != "":
			r.UnfitIndexes = append(r.UnfitIndexes, ix)
		case ix.Hash || ix.Predicate != "":
			r.OtherIndexes = append(r.OtherIndexes, ix)
		default:
			r.Indexes = append(r.Indexes, ix)
		}
	}
	return new(r.Relation)
}

// CheckServer refuses a database that this package cannot describe, or whose
// text would not arrive and sort as UTF-8.
func CheckServer(ctx context.Context, q Querier) error {
	const oldest = 14
	var version int
	var server, client string
	err := q.QueryRowContext(ctx, `SELECT current_setting('server_version_num')::int / 10000,
		current_setting('server_encoding'), current_setting('client_encoding')`).Scan(&version, &server, &client)
	switch {
	case err != nil:
		return err
	case version < oldest:
		return fmt.Errorf("the server is PostgreSQL %d; the oldest supported is %d", version, oldest)
	case server != "UTF8":
		return fmt.Errorf("the database's encoding is %s, not UTF8", server)
	case client != "UTF8":
		return fmt.Errorf("client_encoding is %s; add client_encoding=UTF8 to the connection string", client)
	}
	return nil
}
