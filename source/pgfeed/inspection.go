package pgfeed

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
)

// An inspection is some tables as they were defined at one moment, and whether each can be followed.
type inspection struct {
	names     []string
	tables    []*table // those that the source could describe, fit or not
	trees     map[oid]*tree
	published publication
	faults    map[string]error // of the unfit ones
	barrier   xid              // later than each transaction that was writing at that moment
}

// inspect has the source read the tables' definitions afresh, and checks them. They must be suspended.
// It may wait for a lock on a table. An error is one that concerns them all.
func (f *Feed) inspect(ctx context.Context, conn *pgx.Conn, s server, names []string) (*inspection, error) {
	in := &inspection{names: names, trees: map[oid]*tree{}, faults: map[string]error{}}
	// The source refuses a relation's new name while it serves the old one, so after a
	// renaming all the old definitions must go before the new ones can come.
	f.forget(names...)
	for _, name := range names {
		if described, err := f.source.Table(ctx, name); err != nil {
			in.faults[name] = err
		} else {
			in.tables = append(in.tables, &table{name: name, Table: described})
		}
	}
	if err := inSnapshot(ctx, conn, func() error { return in.readTrees(ctx, conn, s, f.options.Publication) }); err != nil {
		return nil, err
	}
	// Read them again after the fingerprints, which then detect any later change.
	for _, t := range in.tables {
		switch described, err := f.source.Reread(ctx, t.name); {
		case err != nil:
			in.faults[t.name] = err
		case described.OID != t.OID:
			in.faults[t.name] = fmt.Errorf("table %q has just been replaced", t.name)
		default:
			t.Table = described
		}
	}
	return in, in.check(f.describeAll(ctx))
}

// forget drops the source's definitions of some tables, and waits for nothing.
func (f *Feed) forget(names ...string) {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	for _, name := range names {
		_, _ = f.source.Reread(ended, name) // it fails, and the next use reads the definition
	}
}

// describeAll returns the tables that the source can describe, with no members.
func (f *Feed) describeAll(ctx context.Context) (tables []*table) {
	for _, name := range f.source.Names() {
		if described, err := f.source.Table(ctx, name); err == nil {
			tables = append(tables, &table{name: name, Table: described})
		}
	}
	return tables
}

func inSnapshot(ctx context.Context, conn *pgx.Conn, read func() error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(pgx.Tx) error { return read() })
}

func (in *inspection) readTrees(ctx context.Context, conn *pgx.Conn, s server, publication string) (err error) {
	var relations []oid
	for _, t := range in.tables {
		if in.trees[t.OID] == nil {
			if in.trees[t.OID], err = readTree(ctx, conn, t.OID, publication); err != nil {
				return fmt.Errorf("reading the definition of table %q: %w", t.name, err)
			}
			relations = append(relations, in.trees[t.OID].watched.relations...)
		}
		t.members = in.trees[t.OID].members
	}
	if in.published, err = readPublication(ctx, conn, publication, relations, s.version); err != nil {
		return err
	}
	taken, err := takeFingerprints(ctx, conn, in.trees)
	for root, f := range taken {
		in.trees[root].fingerprint = f
	}
	return err
}

// check goes in the order in which its advice is safe to follow. That advice must suit all the source's paths.
func (in *inspection) check(all []*table) error {
	in.checkEach(func(t *table) error {
		return t.checkDefinition(in.published, slices.DeleteFunc(slices.Clone(all), func(p *table) bool { return p.OID != t.OID }))
	})
	if err := in.published.check(in.tables); err != nil {
		for _, t := range in.tables {
			if fault := in.faults[t.name]; fault != nil {
				return fault
			}
		}
		return err
	}
	in.checkEach(func(t *table) error { return t.checkPublished(in.published) })
	for _, t := range in.fit() {
		in.trees[t.OID].continuous = true
	}
	return nil
}

func (in *inspection) checkEach(check func(*table) error) {
	for _, t := range in.fit() {
		if err := check(t); err != nil {
			in.faults[t.name] = fmt.Errorf("table %q cannot be followed: %w", t.name, err)
		}
	}
}

func (in *inspection) fit() []*table {
	return slices.DeleteFunc(slices.Clone(in.tables), func(t *table) bool { return in.faults[t.name] != nil })
}

// firstFault returns nil if all the tables are fit.
func (in *inspection) firstFault() error {
	if len(in.faults) == 0 {
		return nil
	}
	return in.faults[slices.Min(slices.Collect(maps.Keys(in.faults)))]
}

// rootOf returns zero for a table that the source could not describe.
func (in *inspection) rootOf(name string) oid {
	if i := slices.IndexFunc(in.tables, func(t *table) bool { return t.name == name }); i >= 0 {
		return in.tables[i].OID
	}
	return 0
}
