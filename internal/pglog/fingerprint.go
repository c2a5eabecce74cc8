package pglog

import (
	"slices"

	"github.com/jackc/pgx/v5"
)

// A fingerprint detects DDL on a relation. It is made of the xids that wrote the catalog's rows, so it
// also detects a change that was undone, or one that rewrote a column into the same type.
type fingerprint struct {
	definition
	storage string // a TRUNCATE changes it, and so does DDL on its schema
	access  string // grants
	// moving means that an open transaction detaches one of its parts, or moves one to another schema.
	// If that has its commit record, the stream may already leave out some changes.
	moving bool
	// inherited has its plain tables that have, or may have had, children. Only a first child changes the storage field.
	inherited []OID
}

// A definition is the part of a fingerprint that decides whether and how a relation can be followed.
type definition struct {
	streamed string // how it comes to be in the publication
	shape    string // names, columns, table partitions, replica identities, a view's query
	indexes  string // the unique ones; it changes more often than the keys do
}

// inSchemaSQL holds for the row of pg_depend that says which schema a table is in.
const inSchemaSQL = "classid = 'pg_class'::regclass AND refclassid = 'pg_namespace'::regclass"

// A table or schema that is published anew has an entry with a new OID. A parent's move to another
// schema shows in pg_depend, and a table's renaming in pg_type, whose rows do not change with its storage.
const fingerprintsQuery = `
	SELECT root,
		concat(array_agg(DISTINCT e.table) FILTER (WHERE e.table <> 0), array_agg(DISTINCT e.schema) FILTER (WHERE e.schema <> 0),
			sum(parent) FILTER (WHERE part = 'ancestor'), sum(moved)),
		concat(string_agg(concat_ws(' ', w.oid, nspname, relname, relreplident, relpersistence, relowner, relrowsecurity, relforcerowsecurity, parent,
			(SELECT xmin FROM pg_type WHERE oid = c.reltype),
			(SELECT sum(xmin::text::int8) FROM pg_inherits WHERE inhparent = c.oid),
			(SELECT sum(xmin::text::int8) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
			(SELECT sum(xmin::text::int8) FROM pg_rewrite WHERE relkind = 'v' AND ev_class = c.oid),
			(SELECT sum(xmin::text::int8) FROM pg_enum WHERE part = 'type' AND enumtypid = w.oid)), ',' ORDER BY w.oid) FILTER (WHERE part <> 'ancestor')),
		concat(sum((SELECT sum(xmin::text::int8) FROM pg_index WHERE indrelid = c.oid AND indisunique)) FILTER (WHERE part = 'member')),
		concat(sum(c.xmin::text::int8 + n.xmin::text::int8) FILTER (WHERE part = 'member')),
		concat(string_agg(concat(relacl, n.xmin), ',' ORDER BY w.oid) FILTER (WHERE part = 'member')),
		count(*) FILTER (WHERE part <> 'type' AND (detaching OR moving)) > 0,
		array_agg(w.oid) FILTER (WHERE part = 'member' AND relkind = 'r' AND relhassubclass)
	FROM unnest($1::oid[], $2::oid[], $3::text[]) w(root, oid, part)
		LEFT JOIN pg_class c ON c.oid = w.oid LEFT JOIN pg_namespace n ON n.oid = relnamespace,
	LATERAL (SELECT
		(SELECT oid FROM pg_publication_rel WHERE part <> 'type' AND prrelid = c.oid AND prpubid = $4 AND ` + keptSQL + `) AS table,
		(SELECT oid FROM pg_publication_namespace WHERE part <> 'type' AND pnnspid = n.oid AND pnpubid = $4 AND ` + keptSQL + `) AS schema
		OFFSET 0) e,
	LATERAL (SELECT sum(xmin::text::int8) AS parent, bool_or(NOT ` + keptSQL + `) AS detaching FROM pg_inherits WHERE inhrelid = c.oid) i,
	LATERAL (SELECT sum(xmin::text::int8) AS moved, bool_or(NOT ` + keptSQL + `) AS moving FROM pg_depend
		WHERE relkind = 'p' AND EXISTS (SELECT FROM pg_publication_namespace WHERE pnpubid = $4) AND objid = c.oid AND ` + inSchemaSQL + `) d
	GROUP BY root`

// parts yields the objects that the relation's fingerprint is made of, and what each is to it.
func (r *Relation) parts(yield func(OID, string) bool) {
	more := true
	for _, m := range r.members {
		more = more && yield(m.OID, "member")
	}
	for _, id := range r.types {
		more = more && yield(id, "type")
	}
	for _, id := range r.ancestors() {
		more = more && yield(id, "ancestor")
	}
}

// queueFingerprints adds those of some trees to a map, in one statement.
func queueFingerprints(batch *pgx.Batch, publication OID, of []*tree, into map[OID]fingerprint) {
	var roots, ids []OID
	var parts []string
	for _, t := range of {
		for id, part := range t.parts {
			roots, ids, parts = append(roots, t.OID), append(ids, id), append(parts, part)
		}
	}
	var root OID
	var f fingerprint
	queueRows(batch.Queue(fingerprintsQuery, roots, ids, parts, publication), func() { into[root] = f },
		&root, &f.streamed, &f.shape, &f.indexes, &f.storage, &f.access, &f.moving, &f.inherited)
}

// compatibleKeys reports whether all that relied on the unique keys of some members can rely on those
// that they have now. It adds to gaps the members with a key that no one index has enforced
// throughout: it may have been dropped and made again, and rows may have shared it in between.
func compatibleKeys(before, now []member, gaps map[OID]bool) bool {
	return slices.EqualFunc(before, now, func(old, m member) bool {
		for definition, k := range m.Keys {
			if k.Traits != old.Keys[definition].Traits {
				return false
			}
		}
		for definition, k := range old.Keys {
			successor, ok := m.Keys[definition]
			if !ok {
				return false
			}
			if !slices.ContainsFunc(k.Indexes, func(index OID) bool { return slices.Contains(successor.Indexes, index) }) {
				gaps[m.OID] = true
			}
		}
		return true
	})
}
