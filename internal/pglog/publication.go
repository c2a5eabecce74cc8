package pglog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A publication is the log's own, as it was before the slot was made.
type publication struct {
	name      string
	oid       OID    // zero if it does not exist
	version   string // the xid that wrote its settings
	complete  bool   // it has every kind of change
	updates   bool   // it has updates and deletes, which need a replica identity
	allTables bool
	generated bool // it has the stored generated columns
	strict    bool // the server demands that it have those of a replica identity
	entries   []OID
}

const (
	// keptSQL holds unless a row is being deleted or replaced. The stream heeds that before it is visible.
	// The arithmetic gives xmax its epoch.
	keptSQL = `(xmax = 0 OR coalesce(pg_xact_status((pg_snapshot_xmax(pg_current_snapshot())::text::int8
		+ age(pg_snapshot_xmax(pg_current_snapshot())::xid) - age(xmax))::text::xid8), 'aborted') = 'aborted')`
	versionSQL = "concat(xmin, " + keptSQL + ")"
)

// Versions before 18 have no pubgencols.
const publicationQuery = `
	SELECT oid, ` + versionSQL + `, pubinsert AND pubupdate AND pubdelete AND pubtruncate, pubupdate AND pubdelete, puballtables,
		to_jsonb(p) @> '{"pubgencols": "s"}', ARRAY(
			SELECT oid FROM pg_publication_rel WHERE prpubid = p.oid UNION ALL SELECT oid FROM pg_publication_namespace WHERE pnpubid = p.oid ORDER BY 1)
	FROM pg_publication p WHERE pubname = $1`

func readPublication(ctx context.Context, conn *pgx.Conn, name string, version int) (*publication, error) {
	p := &publication{name: name, strict: version >= 18}
	err := conn.QueryRow(ctx, publicationQuery, name).Scan(&p.oid, &p.version, &p.complete, &p.updates, &p.allTables, &p.generated, &p.entries)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return nil, fmt.Errorf("reading the publication: %w", err)
	}
	return p, nil
}

func (p *publication) alter() string { return "ALTER PUBLICATION " + quote(p.name) }

// had reports whether a relation is sure to have been streamed throughout. It cannot have entered
// a schema beside a writer, since that takes an exclusive lock.
func (p *publication) had(r *Relation) bool {
	root := r.members[0]
	return p.allTables || len(r.members) == 1 && len(root.Ancestors) == 0 && slices.ContainsFunc(root.Entries, func(entry OID) bool {
		_, found := slices.BinarySearch(p.entries, entry)
		return found
	})
}

// check returns the fault of the publication as a whole, or one that must be mended before that.
func (p *publication) check(followed []*Relation) error {
	if p.complete {
		return nil
	}
	var names []string
	var ours []OID
	others := p.allTables
	for _, r := range followed {
		if errors.Is(r.Fault, ErrNoIdentity) {
			return r.Fault
		}
		if r.Fault == nil {
			names = append(names, string(r.Name))
		}
		for _, m := range r.members {
			ours = append(ours, m.Entries...)
			others = others || m.BySchemas
		}
	}
	var tables string
	if len(names) > 0 {
		tables = " FOR TABLE " + strings.Join(slices.Sorted(slices.Values(names)), ", ")
	}
	switch {
	case p.oid == 0:
		return fmt.Errorf("there is no publication %q; run: CREATE PUBLICATION %s%s", p.name, quote(p.name), tables)
	case !p.updates && (others || len(p.entries) > len(sortedSet(ours))):
		return fmt.Errorf("publication %q leaves out some kinds of change, and adding them could stop the writes of its other tables; "+
			"give Options.Publication one of its own, and run: CREATE PUBLICATION %s%s", p.name, quote(p.name+"_shoal"), tables)
	}
	return fmt.Errorf("publication %q leaves out some kinds of change; run: %s SET (publish = 'insert, update, delete, truncate')", p.name, p.alter())
}
