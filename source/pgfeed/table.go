package pgfeed

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/pgschema"
)

// A table is one that the feed follows. Several may be access paths over one relation.
type table struct {
	*pgschema.Table
	name    string   // in the cache
	members []member // the relation, and then its partitions at every level
	access  access

	layouts map[oid]*layout
}

// A member is a table or a partition of it, as logical replication treats it.
type member struct {
	OID          oid
	Schema, Name string
	Partitioned  bool
	Foreign      bool
	Unlogged     bool
	Detaching    bool // a SELECT leaves it out already, and the stream perhaps not
	HasPolicies  bool // row security is on, whether or not it applies to the source

	Published bool // changes are streamed under its name
	Filtered  bool // by row or by column
	// Some publication, the feed's or another, restricts which replica identity it can have.
	HasRowFilter, HasColumnList bool

	FullIdentity bool
	Identity     []string // the columns, unless FullIdentity
	Generated    []string
	HasVirtual   bool // a generated column that is not stored
	Unique       []uniqueIndex
}

// A uniqueIndex is a valid one over plain columns, of every row.
type uniqueIndex struct {
	Name       string
	Columns    []string
	Primary    bool
	Deferrable bool // two rows may share a key in the middle of a transaction
	Nullable   bool
}

func (m member) sql() string { return quote(m.Schema, m.Name) }

// logs reports whether an update or delete says what a column was.
func (m member) logs(column string) bool {
	return m.FullIdentity || slices.Contains(m.Identity, column)
}

const membersQuery = `
	WITH RECURSIVE tree(oid, depth, detaching) AS (
		SELECT $1::oid, 0, false
		UNION ALL
		SELECT inhrelid, depth + 1, detaching OR inhdetachpending FROM tree JOIN pg_inherits ON inhparent = tree.oid),
	published AS MATERIALIZED (SELECT schemaname, tablename FROM pg_publication_tables WHERE pubname = $2)
	SELECT c.oid, n.nspname, c.relname, c.relkind = 'p', c.relkind = 'f', c.relpersistence <> 'p', tree.detaching, c.relrowsecurity,
		(n.nspname, c.relname) IN (SELECT * FROM published), listed.*,
		c.relreplident = 'f', indexes.identity, generated.*, indexes.described
	FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace,
	LATERAL (
		SELECT count(*) FILTER (WHERE pubname = $2 AND prrelid = c.oid AND (prqual IS NOT NULL OR prattrs IS NOT NULL)) > 0,
			count(prqual) > 0, count(prattrs) > 0
		FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid
		WHERE prrelid = ANY(c.oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid)))
	) listed,
	LATERAL (
		SELECT array_agg(attname::text), count(*) FILTER (WHERE attgenerated = 'v') > 0
		FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped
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

func readMembers(ctx context.Context, conn *pgx.Conn, root oid, publication string) ([]member, error) {
	rows, err := conn.Query(ctx, membersQuery, root, publication)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[member])
}

// everyLeaf reports whether something holds for each member that has rows.
func (t *table) everyLeaf(holds func(member) bool) bool {
	return !slices.ContainsFunc(t.members, func(m member) bool { return !m.Partitioned && !holds(m) })
}

// address returns the columns that say where the cache has a row.
func (t *table) address() []pgschema.Column { return slices.Concat(t.Partition, t.Key) }

// namedBy reports whether the cache can find a row from what some columns were.
func (t *table) namedBy(columns []string) bool {
	return subset(namesOf(t.address()), columns) || len(t.Identity) > 0 && subset(namesOf(t.Identity), columns)
}

// ambiguous reports whether a streamed row may not be the one that its address or identity selects.
func (t *table) ambiguous() bool {
	address, identity := namesOf(t.address()), namesOf(t.Identity)
	deferred := func(i uniqueIndex) bool {
		return i.Deferrable && (subset(i.Columns, address) || subset(i.Columns, identity))
	}
	return slices.ContainsFunc(t.members, func(m member) bool { return m.Detaching || slices.ContainsFunc(m.Unique, deferred) })
}

// uniqueWithoutFilter reports whether a row that fails the filter is sure to have the address of no other.
func (t *table) uniqueWithoutFilter() bool {
	exact := namesOf(slices.DeleteFunc(t.address(), func(c pgschema.Column) bool { return c.Fold != nil }))
	return t.everyLeaf(func(m member) bool { return len(m.Identity) > 0 && subset(m.Identity, exact) })
}

func namesOf(columns []pgschema.Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(name string) bool { return !slices.Contains(all, name) })
}
