package pglog

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A publication is the log's own, at one moment.
type publication struct {
	name      string
	version   string // the xid that wrote its settings; empty if it does not exist
	complete  bool   // it has every kind of change
	updates   bool   // it has updates and deletes, which need a replica identity
	allTables bool
	viaRoot   bool // a table partition is streamed under the name of its topmost published ancestor
	generated bool // it has the stored generated columns
	strict    bool // the server demands that it have those of a replica identity

	// A table or schema that is dropped and added again gets an entry with a new OID.
	tables  map[OID]entry
	schemas map[OID]OID
}

type entry struct {
	oid      OID
	filtered bool // by row or by column
}

// Versions before 18 have no pubgencols.
const (
	publicationQuery = `
		SELECT xmin::text, pubinsert AND pubupdate AND pubdelete AND pubtruncate, pubupdate AND pubdelete,
			puballtables, pubviaroot, to_jsonb(p) @> '{"pubgencols": "s"}'
		FROM pg_publication p WHERE pubname = $1`
	entriesQuery = `
		SELECT false, prrelid, r.oid, prqual IS NOT NULL OR prattrs IS NOT NULL
		FROM pg_publication_rel r JOIN pg_publication p ON p.oid = prpubid WHERE pubname = $1
		UNION ALL SELECT true, pnnspid, n.oid, false
		FROM pg_publication_namespace n JOIN pg_publication p ON p.oid = pnpubid WHERE pubname = $1`
)

// queue reads the publication with p's name.
func (p *publication) queue(batch *pgx.Batch) {
	queueRows(batch.Queue(publicationQuery, p.name), func() {}, &p.version, &p.complete, &p.updates, &p.allTables, &p.viaRoot, &p.generated)
	p.tables, p.schemas = map[OID]entry{}, map[OID]OID{}
	var isSchema bool
	var id OID
	var e entry
	queueRows(batch.Queue(entriesQuery, p.name), func() {
		if isSchema {
			p.schemas[id] = e.oid
		} else {
			p.tables[id] = e
		}
	}, &isSchema, &id, &e.oid, &e.filtered)
}

func (p publication) alter() string { return "ALTER PUBLICATION " + quote(p.name) }

// streams reports whether a leaf's changes are streamed under the name of root or of a member below it.
func (p publication) streams(leaf member, root OID) bool {
	topmost := -1
	for i, id := range leaf.Lineage {
		if p.allTables || p.tables[id].oid != 0 || p.schemas[leaf.LineageSchemas[i]] != 0 {
			topmost = i
		}
	}
	return topmost >= 0 && (!p.viaRoot || !slices.Contains(leaf.Lineage[:topmost], root))
}

// refusesGenerated reports whether a generated column in a member's replica identity would stop its updates.
func (p publication) refusesGenerated(m member) bool {
	return p.strict && (!p.generated || !p.complete || m.HasVirtual && m.FullIdentity)
}

// check returns the fault of the publication as a whole, or one that must be mended before that.
func (p publication) check(followed []*Relation) error {
	if p.complete {
		return nil
	}
	var names []string
	others := maps.Clone(p.tables)
	for _, r := range followed {
		if errors.Is(r.Fault, ErrNoIdentity) {
			return r.Fault
		}
		if r.Fault == nil {
			names = append(names, string(r.Name))
		}
		for _, m := range r.members {
			delete(others, m.OID)
		}
	}
	var tables string
	if len(names) > 0 {
		tables = " FOR TABLE " + strings.Join(slices.Sorted(slices.Values(names)), ", ")
	}
	switch {
	case p.version == "":
		return fmt.Errorf("there is no publication %q; run: CREATE PUBLICATION %s%s", p.name, quote(p.name), tables)
	case !p.updates && (p.allTables || len(p.schemas)+len(others) > 0):
		return fmt.Errorf("publication %q leaves out some kinds of change, and adding them could stop the writes of its other tables; "+
			"give Options.Publication one of its own, and run: CREATE PUBLICATION %s%s", p.name, quote(p.name+"_shoal"), tables)
	}
	return fmt.Errorf("publication %q leaves out some kinds of change; run: %s SET (publish = 'insert, update, delete, truncate')", p.name, p.alter())
}
