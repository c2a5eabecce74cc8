package pglog

import (
	"slices"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
)

// A Relation is a table with its table partitions, as they were defined at one moment. It never changes.
type Relation struct {
	OID     OID
	Name    relation.Name // empty if it is missing
	Columns []Column
	// Fault says why it cannot be followed, and gives SQL that mends it. It is nil if it can be.
	Fault error

	members           []member // the table, and then its partitions or heirs at every level
	composites, enums []OID    // within its columns; altering one changes rows without writing them
	publication       publication
}

// A Column is one of a [Relation].
type Column struct {
	Name      string
	TypeOID   uint32 // as declared: a domain has its own
	TypeMod   int32
	Kind      pgschema.Kind
	Generated bool
	Identity  bool // every update and delete says what it was
}

// A member is a table or a partition of it, as logical replication treats it.
type member struct {
	OID, SchemaOID OID
	Schema, Name   string
	Kind           byte // as in pg_class
	Unlogged       bool
	Detaching      bool     // a SELECT leaves it out already, and the stream perhaps not
	Lineage        []OID    // itself, and the tables that it is a partition of, upwards
	LineageSchemas []OID    // of those
	HasRowFilter   bool     // in some publication, which restricts its replica identity
	HasColumnList  bool     // likewise
	FullIdentity   bool     // REPLICA IDENTITY FULL
	Identity       []string // the columns, unless FullIdentity
	Generated      []string
	HasVirtual     bool // a generated column that is not stored
	Unique         []uniqueIndex
}

// A uniqueIndex is a valid one over plain columns, of every row.
type uniqueIndex struct {
	relation.UniqueKey
	Name    string
	Primary bool
}

func (m member) sql() string       { return quote(m.Schema, m.Name) }
func (m member) partitioned() bool { return m.Kind == 'p' }

// logs reports whether an update or delete says what a column was.
func (m member) logs(column string) bool {
	return m.FullIdentity || slices.Contains(m.Identity, column)
}

// leaves returns the members whose rows a SELECT reads.
func (r *Relation) leaves() []member {
	return slices.DeleteFunc(slices.Clone(r.members), func(m member) bool { return m.partitioned() || m.Detaching })
}

func (r *Relation) detaching() bool {
	return slices.ContainsFunc(r.members, func(m member) bool { return m.Detaching })
}

func (r *Relation) ancestors() []OID {
	if len(r.members) == 0 {
		return nil
	}
	return r.members[0].Lineage[1:]
}

// streamedSince reports whether the relation is sure to have been streamed ever since a publication
// was as given. It cannot have entered a schema beside a writer, since that takes an exclusive lock.
func (r *Relation) streamedSince(then publication) bool {
	root, now := r.members[0], r.publication
	same := func(a, b OID) bool { return a != 0 && a == b }
	listed := same(now.tables[r.OID].oid, then.tables[r.OID].oid) || same(now.schemas[root.SchemaOID], then.schemas[root.SchemaOID])
	return now.allTables || listed && len(r.members) == 1 && len(r.ancestors()) == 0
}

// dependsOnParents reports whether a parent's schema, or an ancestor, may decide how the relation is published.
// A sender remembers that for each table partition, and does not think again when a parent moves.
func (r *Relation) dependsOnParents() bool {
	return len(r.ancestors()) > 0 || len(r.publication.schemas) > 0 && len(r.members) > 1
}

// uniqueKeys returns the keys that hold across all the members, and the deferrable ones of any.
func (r *Relation) uniqueKeys() (keys []relation.UniqueKey) {
	for i, m := range r.members {
		for _, index := range m.Unique {
			if index.Deferrable || i == 0 && (m.partitioned() || len(r.members) == 1) {
				keys = append(keys, index.UniqueKey)
			}
		}
	}
	return keys
}
