package pglog

import (
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
)

// A fingerprint detects DDL on a tree. It is made of the xids that wrote the catalog's rows, so it
// also detects a change that was undone, or one that rewrote a column into the same type.
type fingerprint struct {
	definition
	storage string // a TRUNCATE changes it
	access  string // roles and grants
}

// A definition is the part of a fingerprint that decides whether and how a tree can be followed.
type definition struct {
	streamed string // how it comes to be in the publication
	shape    string // names, columns, table partitions, replica identities
	indexes  string // the unique ones; it changes more often than the keys do
}

// versions are what fingerprints are made of, under one snapshot.
type versions struct {
	publication publication
	roles       string
	objects     map[OID]version // relations and enums
}

type version struct {
	schema                                                 OID
	storage, shape, parent, moved, indexes, access, labels string
}

// The row in pg_depend is the only one that changes with a relation's schema and not with its storage.
const (
	versionsQuery = `
		SELECT c.oid, relnamespace, c.xmin::text,
			concat_ws(' ', nspname, relname, relreplident, relpersistence, relowner, relrowsecurity, relforcerowsecurity,
				(SELECT sum(xmin::text::int8) FROM pg_inherits WHERE inhparent = c.oid),
				(SELECT sum(xmin::text::int8) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0)),
			concat((SELECT sum(xmin::text::int8) FROM pg_inherits WHERE inhrelid = c.oid)),
			concat((SELECT sum(xmin::text::int8) FROM pg_depend WHERE (relkind = 'p' OR relispartition)
				AND classid = 'pg_class'::regclass AND objid = c.oid AND refclassid = 'pg_namespace'::regclass)),
			concat((SELECT sum(xmin::text::int8) FROM pg_index WHERE indrelid = c.oid AND indisunique)),
			concat(relacl, n.xmin)
		FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = ANY($1)`
	labelsQuery = `SELECT enumtypid, sum(xmin::text::int8)::text FROM pg_enum WHERE enumtypid = ANY($1) GROUP BY enumtypid`
)

func (vs *versions) queue(batch *pgx.Batch, relations, enums []OID) {
	var id OID
	var v version
	queueRows(batch.Queue(versionsQuery, relations), func() {
		v.labels = vs.objects[id].labels // a type and a relation may have one OID
		vs.objects[id] = v
	}, &id, &v.schema, &v.storage, &v.shape, &v.parent, &v.moved, &v.indexes, &v.access)
	var labels string
	queueRows(batch.Queue(labelsQuery, enums), func() {
		v = vs.objects[id]
		v.labels = labels
		vs.objects[id] = v
	}, &id, &labels)
}

// queueRows calls each after every row of a query has been scanned into some variables.
func queueRows(q *pgx.QueuedQuery, each func(), into ...any) {
	q.Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, into, func() error {
			each()
			return nil
		})
		return err
	})
}

func (vs *versions) fingerprint(r *Relation) fingerprint {
	var streamed, shape, indexes, storage, access []byte
	var entries []OID // of the publication, as a set, which a new table partition leaves alone
	publishes := func(id OID, isParent bool) {
		v := vs.objects[id]
		entries = append(entries, vs.publication.tables[id].oid, vs.publication.schemas[v.schema])
		if isParent && len(vs.publication.schemas) > 0 {
			streamed = append(streamed, v.moved...)
		}
	}
	for _, m := range r.members {
		v := vs.objects[m.OID]
		publishes(m.OID, m.partitioned())
		shape = fmt.Append(shape, v.shape, "/", v.parent, ",")
		indexes = fmt.Append(indexes, v.indexes, ",")
		storage = fmt.Append(storage, v.storage, ",")
		access = fmt.Append(access, v.access, ",")
	}
	for _, id := range r.ancestors() {
		publishes(id, true)
		streamed = append(streamed, vs.objects[id].parent...)
	}
	for _, id := range r.composites {
		shape = fmt.Append(shape, vs.objects[id].shape, ",")
	}
	for _, id := range r.enums {
		shape = fmt.Append(shape, vs.objects[id].labels, ",")
	}
	streamed = fmt.Append(streamed, sortedSet(append(entries, 0)))
	return fingerprint{definition{string(streamed), string(shape), string(indexes)}, string(storage), string(access) + vs.roles}
}

// watchedBy returns the objects that the fingerprints of some trees are made of.
func watchedBy(trees []*tree) (relations, enums []OID) {
	for _, t := range trees {
		for _, m := range t.members {
			relations = append(relations, m.OID)
		}
		relations = append(append(relations, t.ancestors()...), t.composites...)
		enums = append(enums, t.enums...)
	}
	return sortedSet(relations), sortedSet(enums)
}

func sortedSet(ids []OID) []OID {
	slices.Sort(ids)
	return slices.Compact(ids)
}
