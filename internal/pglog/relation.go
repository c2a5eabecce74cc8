package pglog

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/relation"
)

// A Relation is a table with its table partitions, as they were defined at one moment. It never changes.
type Relation struct {
	OID     OID
	Name    relation.Name // empty if it is missing
	Columns []Column
	Names   []string // of the columns
	// Rows says where the columns are in the rows of its changes: in the order of Columns.
	Rows *relation.Relation
	// Fault says why it cannot be followed, and gives SQL that mends it. It is nil if it can be.
	Fault error

	members     []member // the table, and then its partitions or heirs at every level
	types       []OID    // the enums and composites within its columns, which can change rows without writing them
	detaching   bool     // one of its members is
	publication *publication
}

// A Column is one of a [Relation].
type Column struct {
	Name      string
	Generated bool
	Identity  bool // every update and delete says what it was

	typeOID OID // as declared: a domain has its own
	kind    pgtext.Kind
}

// A member is a table or a partition of it, as logical replication treats it.
type member struct {
	OID                OID
	Schema, Name, Kind string // the last as in pg_class
	Unlogged           bool
	Detaching          bool  // a SELECT leaves it out already, and the stream perhaps not
	Ancestors          []OID // the tables that it is a partition of

	StreamedAs OID   // itself or an ancestor, or zero if it is not published
	Entries    []OID // the rows of the publication that list it or its schema
	Filtered   bool  // by row or by column
	BySchemas  bool  // the publication lists some
	// Some publication, the log's or another, restricts which replica identity it can have.
	HasRowFilter, HasColumnList bool

	FullIdentity bool
	Identity     []string // the columns, unless FullIdentity
	Generated    []string
	HasVirtual   bool          // a generated column that is not stored
	Unique       []uniqueIndex // the valid ones over plain columns, of every row

	// Keys has all that is unique, by definition, since REINDEX CONCURRENTLY replaces an index.
	Keys map[string]struct {
		// Traits are not empty if the key matters even to a consumer that does not rely on it.
		Traits  string
		Indexes []OID // that enforce it, also those still being built
	}
}

type uniqueIndex struct {
	relation.UniqueKey
	Name    string
	Primary bool
}

func (m member) sql() string       { return quote(m.Schema, m.Name) }
func (m member) partitioned() bool { return m.Kind == "p" }

// logs reports whether an update or delete says what a column was.
func (m member) logs(column string) bool {
	return m.FullIdentity || slices.Contains(m.Identity, column)
}

// ancestors returns the tables that it is a partition of.
func (r *Relation) ancestors() []OID {
	if len(r.members) == 0 {
		return nil
	}
	return r.members[0].Ancestors
}

// leaves returns the members whose rows a SELECT reads.
func (r *Relation) leaves() []member {
	return slices.DeleteFunc(slices.Clone(r.members), func(m member) bool { return m.partitioned() || m.Detaching })
}

// These queries call no function that locks a table or ignores the snapshot, as pg_get_expr and
// pg_publication_tables do. So a migration cannot hold the applier up.
const (
	membersQuery = `
		WITH RECURSIVE tree(root, oid, depth, detaching) AS (
			SELECT oid, oid, 0, false FROM pg_class WHERE oid = ANY($1)
			UNION ALL
			SELECT root, inhrelid, depth + 1, detaching OR inhdetachpending FROM tree JOIN pg_inherits ON inhparent = tree.oid)
		SELECT root, to_jsonb(lineage) || to_jsonb(attributes) || to_jsonb(plain) || to_jsonb(uniqueness) || jsonb_build_object(
			'OID', c.oid::int8, 'Schema', nspname, 'Name', relname, 'Kind', relkind, 'Unlogged', relpersistence <> 'p', 'Detaching', detaching,
			'FullIdentity', relreplident = 'f', 'BySchemas', EXISTS (SELECT FROM pg_publication_namespace WHERE pnpubid = pub.oid))
		FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace LEFT JOIN pg_publication pub ON pubname = $2,
		LATERAL (
			WITH RECURSIVE up(oid, schema, nested, height, attached) AS (
				SELECT c.oid, c.relnamespace, c.relispartition, 0, true
				UNION ALL
				SELECT p.oid, p.relnamespace, p.relispartition, height + 1, attached AND NOT inhdetachpending
				FROM up JOIN pg_inherits ON inhrelid = up.oid JOIN pg_class p ON p.oid = inhparent WHERE nested)
			SELECT array_agg(DISTINCT up.oid::int8) FILTER (WHERE height > 0) AS ancestors,
				(array_agg(CASE WHEN pub.pubviaroot THEN up.oid ELSE c.oid END::int8 ORDER BY height DESC)
					FILTER (WHERE attached AND (pub.puballtables OR publication = pub.oid)))[1] AS streamedAs,
				array_agg(entry::int8) FILTER (WHERE height = 0 AND publication = pub.oid) AS entries,
				bool_or(height = 0 AND publication = pub.oid AND (filter OR list)) AS filtered,
				bool_or(filter) AS hasRowFilter, bool_or(list) AS hasColumnList
			FROM up LEFT JOIN LATERAL (
				SELECT oid, prpubid, prqual IS NOT NULL, prattrs IS NOT NULL FROM pg_publication_rel WHERE prrelid = up.oid AND ` + keptSQL + `
				UNION ALL SELECT oid, pnpubid, false, false FROM pg_publication_namespace WHERE pnnspid = schema AND ` + keptSQL + `
			) listed(entry, publication, filter, list) ON true
		) lineage,
		LATERAL (
			SELECT array_agg(attname) AS generated, bool_or(attgenerated = 'v') AS hasVirtual
			FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND attgenerated <> '' AND NOT attisdropped
		) attributes,
		LATERAL (
			SELECT min(key.columns) FILTER (
					WHERE indimmediate AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END) AS identity,
				json_agg(json_build_object('Name', x.relname, 'Columns', key.columns, 'Primary', indisprimary,
					'Deferrable', NOT indimmediate, 'Nullable', key.nullable) ORDER BY NOT indisprimary, indnkeyatts, x.relname) AS unique
			FROM pg_index i JOIN pg_class x ON x.oid = indexrelid, LATERAL (
				SELECT array_agg(attname::text ORDER BY k) AS columns, bool_or(NOT attnotnull) AS nullable
				FROM generate_series(0, indnkeyatts - 1) k JOIN pg_attribute ON attrelid = c.oid AND attnum = i.indkey[k]
			) key
			WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
		) plain,
		LATERAL (
			SELECT json_object_agg(definition, json_build_object('Traits', traits, 'Indexes', indexes)) AS keys FROM (
				SELECT concat_ws('/', indkey, indclass, indcollation, indnullsnotdistinct,
						regexp_replace(concat(indexprs, '/', indpred), ':location -?\d+', '', 'g')) AS definition,
					nullif(concat(bool_or(indisprimary), bool_or(indisreplident), bool_or(indisvalid AND NOT indimmediate)), 'fff') AS traits,
					array_agg(indexrelid::int8) AS indexes
				FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisready GROUP BY definition HAVING bool_or(indisvalid)) each
		) uniqueness
		ORDER BY depth, c.oid`

	// A type's base is reached through domains alone, and its parts through arrays, ranges and composites too.
	// A composite goes by the relation that has its attributes.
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
				array_agg(CASE typtype WHEN 'c' THEN typrelid ELSE oid END) FILTER (WHERE typtype IN ('c', 'e')) AS parts
			FROM part JOIN pg_type USING (oid) GROUP BY whole)
		SELECT attrelid, attname, atttypid, attgenerated <> '', base, parts
		FROM columns JOIN types ON whole = atttypid ORDER BY attrelid, attnum`
)

// describe reads and checks some relations, in one round trip.
func describe(ctx context.Context, conn *pgx.Conn, p *publication, roots []OID) (trees []*tree, _ error) {
	all := map[OID]*Relation{}
	for _, root := range roots {
		all[root] = &Relation{OID: root, publication: p}
	}
	var (
		batch pgx.Batch
		root  OID
		m     member
		c     Column
		base  string
		types []OID
	)
	queueRows(batch.Queue(membersQuery, roots, p.name), func() {
		r := all[root]
		r.members = append(r.members, m)
		r.detaching = r.detaching || m.Detaching
		m = member{}
	}, &root, &m)
	queueRows(batch.Queue(columnsQuery, roots), func() {
		r := all[root]
		c.kind = pgtext.KindOf(base)
		c.Identity = !slices.ContainsFunc(r.members, func(m member) bool { return !m.partitioned() && !m.logs(c.Name) })
		r.Columns = append(r.Columns, c)
		r.Names = append(r.Names, c.Name)
		r.types = sortedSet(append(r.types, types...))
	}, &root, &c.Name, &c.typeOID, &c.Generated, &base, &types)
	if err := conn.SendBatch(ctx, &batch).Close(); err != nil {
		return nil, fmt.Errorf("reading the tables' definitions: %w", err)
	}
	for _, r := range all {
		if len(r.members) > 0 {
			r.Name = relation.Name(r.members[0].sql())
		}
		r.Fault = r.Check(nil, nil)
		r.Rows = r.describeRows()
		trees = append(trees, &tree{Relation: r})
	}
	return trees, nil
}

func (r *Relation) describeRows() *relation.Relation {
	rows := relation.New(r.Name, r.Names...)
	for i, m := range r.members {
		for _, index := range m.Unique {
			if index.Deferrable || i == 0 && (m.partitioned() || len(r.members) == 1) { // or else it does not hold across the members
				rows.Unique = append(rows.Unique, index.UniqueKey)
			}
		}
	}
	return rows
}

func sortedSet(ids []OID) []OID { return slices.Compact(slices.Sorted(slices.Values(ids))) }
