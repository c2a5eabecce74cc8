package pglog

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
)

// These queries call no function that locks a table or ignores the snapshot, as pg_get_expr and
// pg_publication_tables do. So a migration cannot hold the applier up.
const (
	treesSQL = `
		WITH RECURSIVE tree(root, oid, depth, detaching) AS (
			SELECT oid, oid, 0, false FROM pg_class WHERE oid = ANY($1)
			UNION ALL
			SELECT root, inhrelid, depth + 1, detaching OR inhdetachpending FROM tree JOIN pg_inherits ON inhparent = tree.oid)`

	membersQuery = treesSQL + `
		SELECT root, json_build_object('OID', c.oid::int8, 'SchemaOID', n.oid::int8, 'Schema', nspname, 'Name', relname,
			'Kind', ascii(relkind::text), 'Unlogged', relpersistence <> 'p', 'Detaching', detaching,
			'Lineage', lineage.tables, 'LineageSchemas', lineage.schemas, 'HasRowFilter', lineage.filters, 'HasColumnList', lineage.lists,
			'FullIdentity', relreplident = 'f', 'Identity', indexes.identity, 'Unique', indexes.described,
			'Generated', generated.names, 'HasVirtual', generated.virtual)
		FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace,
		LATERAL (
			WITH RECURSIVE up(oid, schema, nested, height) AS (
				SELECT c.oid, c.relnamespace, c.relispartition, 0
				UNION ALL
				SELECT p.oid, p.relnamespace, p.relispartition, height + 1
				FROM up JOIN pg_inherits ON inhrelid = up.oid JOIN pg_class p ON p.oid = inhparent WHERE nested)
			SELECT array_agg(oid::int8 ORDER BY height) AS tables, array_agg(schema::int8 ORDER BY height) AS schemas,
				bool_or(filters) AS filters, bool_or(lists) AS lists
			FROM up, LATERAL (SELECT count(prqual) > 0 AS filters, count(prattrs) > 0 AS lists FROM pg_publication_rel WHERE prrelid = up.oid) listed
		) lineage,
		LATERAL (
			SELECT array_agg(attname::text) AS names, bool_or(attgenerated = 'v') AS virtual
			FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND attgenerated <> '' AND NOT attisdropped
		) generated,
		LATERAL (
			SELECT min(key.columns) FILTER (
					WHERE indimmediate AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END) AS identity,
				json_agg(json_build_object('Name', x.relname, 'Columns', key.columns, 'Primary', indisprimary,
					'Deferrable', NOT indimmediate, 'Nullable', key.nullable) ORDER BY NOT indisprimary, indnkeyatts, x.relname) AS described
			FROM pg_index i JOIN pg_class x ON x.oid = indexrelid, LATERAL (
				SELECT array_agg(attname::text ORDER BY k) AS columns, bool_or(NOT attnotnull) AS nullable
				FROM generate_series(0, indnkeyatts - 1) k JOIN pg_attribute ON attrelid = c.oid AND attnum = i.indkey[k]
			) key
			WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
		) indexes
		ORDER BY depth, c.oid`

	// A type's base is reached through domains alone, and its parts through arrays, ranges and composites too.
	columnsQuery = `
		WITH RECURSIVE columns AS MATERIALIZED (SELECT * FROM pg_attribute WHERE attrelid = ANY($1) AND attnum > 0 AND NOT attisdropped),
		part(whole, oid, base) AS (
			SELECT atttypid, atttypid, true FROM columns
			UNION
			SELECT whole, within.oid, base AND within.oid = t.typbasetype FROM part JOIN pg_type t USING (oid), LATERAL (
				VALUES (t.typbasetype), (t.typelem)
				UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
				UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0
			) within(oid)),
		types AS MATERIALIZED (
			SELECT whole, concat(min(typname::text) FILTER (WHERE base AND typtype = 'b' AND typnamespace = 'pg_catalog'::regnamespace)) AS base,
				array_agg(typrelid) FILTER (WHERE typtype = 'c') AS composites, array_agg(oid) FILTER (WHERE typtype = 'e') AS enums
			FROM part JOIN pg_type USING (oid) GROUP BY whole)
		SELECT attrelid, attname, atttypid, atttypmod, attgenerated <> '', base, composites, enums
		FROM columns JOIN types ON whole = atttypid ORDER BY attrelid, attnum`

	keysQuery = treesSQL + `
		SELECT root, indrelid, concat_ws('/', indkey, indclass, indcollation, indnullsnotdistinct,
				regexp_replace(concat(indexprs, '/', indpred), ':location -?\d+', '', 'g')) AS definition,
			bool_or(indisprimary), bool_or(indisreplident), bool_or(indisvalid AND NOT indimmediate), array_agg(indexrelid)
		FROM tree JOIN pg_index ON indrelid = tree.oid WHERE indisunique AND indisready
		GROUP BY root, indrelid, definition HAVING bool_or(indisvalid)`
)

// describe reads and checks some relations, under the snapshot of vs, and adds their versions to it.
func (vs *versions) describe(ctx context.Context, conn *pgx.Conn, roots []OID) ([]*tree, error) {
	if len(roots) == 0 {
		return nil, nil
	}
	byRoot := map[OID]*tree{}
	for _, root := range roots {
		byRoot[root] = &tree{Relation: &Relation{OID: root, publication: vs.publication}, keys: uniqueKeys{}, layouts: map[OID]*layout{}}
	}
	if err := conn.SendBatch(ctx, describingBatch(roots, byRoot)).Close(); err != nil {
		return nil, fmt.Errorf("reading the tables' definitions: %w", err)
	}
	trees := slices.Collect(maps.Values(byRoot))
	var batch pgx.Batch
	relations, enums := watchedBy(trees)
	vs.queue(&batch, relations, enums)
	if err := conn.SendBatch(ctx, &batch).Close(); err != nil {
		return nil, fmt.Errorf("reading the tables' versions: %w", err)
	}
	for _, t := range trees {
		if len(t.members) > 0 {
			t.Name = relation.Name(t.members[0].sql())
		}
		leaves := t.leaves()
		for i, c := range t.Columns {
			t.Columns[i].Identity = !slices.ContainsFunc(leaves, func(m member) bool { return !m.logs(c.Name) })
		}
		t.composites, t.enums = sortedSet(t.composites), sortedSet(t.enums)
		t.fingerprint = vs.fingerprint(t.Relation)
		t.Fault = t.Check(nil, nil)
	}
	return trees, nil
}

func describingBatch(roots []OID, trees map[OID]*tree) *pgx.Batch {
	var (
		batch             pgx.Batch
		root              OID
		m                 member
		c                 Column
		base              string
		composites, enums []OID
		d                 keyDefinition
		k                 uniqueKey
	)
	queueRows(batch.Queue(membersQuery, roots), func() {
		trees[root].members = append(trees[root].members, m)
		m = member{}
	}, &root, &m)
	queueRows(batch.Queue(columnsQuery, roots), func() {
		t := trees[root]
		c.Kind = pgschema.KindOf(base)
		t.Columns = append(t.Columns, c)
		t.composites = append(t.composites, composites...)
		t.enums = append(t.enums, enums...)
	}, &root, &c.Name, &c.TypeOID, &c.TypeMod, &c.Generated, &base, &composites, &enums)
	queueRows(batch.Queue(keysQuery, roots), func() {
		trees[root].keys[d] = uniqueKey{k.traits, slices.Clone(k.indexes)}
	}, &root, &d.member, &d.text, &k.traits.primary, &k.traits.replicaIdentity, &k.traits.deferrable, &k.indexes)
	return &batch
}
