package pgfeed

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// checkSource refuses a source whose loads could be older than the stream.
func checkSource(ctx context.Context, source *sql.DB, want pglog.Database) error {
	var db pglog.Database
	switch err := source.QueryRowContext(ctx, "SELECT "+pglog.DatabaseSQL).Scan(&db.Name, &db.Started, &db.Standby); {
	case err != nil:
		return fmt.Errorf("asking the source for its server: %w", err)
	case db.Standby:
		return errors.New("the source reads from a standby, whose rows may be older than the stream's: connect it to the primary")
	case db.Started != want.Started:
		return errors.New("the source and the feed reach different servers: connect both to the primary")
	case db.Name != want.Name:
		return errors.New("the source and the feed must be on the same database")
	}
	return nil
}

// checkListed returns the fault of the first table that has one.
func checkListed(names []string, described []*sqltable.Table, found []*pglog.Relation) error {
	relations := map[pglog.OID]*followed{}
	for _, r := range found {
		relations[r.OID] = &followed{Relation: r, tables: map[*table]bool{}}
	}
	for _, d := range described {
		relations[d.ID].tables[&table{described: d}] = true
	}
	for i, d := range described {
		if err := relations[d.ID].check(names[i], d); err != nil {
			return err
		}
	}
	return nil
}

// check says why a table over the relation cannot be followed. Its advice suits the other tables too.
func (r *followed) check(name string, t *sqltable.Table) error {
	own := func(identity []string) string { return lacking(t, identity) }
	all := func(identity []string) string {
		column := own(identity)
		for other := range r.tables {
			if other.described != nil {
				column = cmp.Or(column, lacking(other.described, identity))
			}
		}
		return column
	}
	err := cmp.Or(r.Check(own, all), r.access.check(t))
	for _, c := range t.Address {
		if c.Generated {
			err = fmt.Errorf("its key has the generated column %q, which is not streamed; map the table by other columns", c.Name)
		}
	}
	if err != nil {
		return fmt.Errorf("table %q cannot be followed: %w", name, err)
	}
	return nil
}

// lacking returns a column of a table's keys that a replica identity lacks, or "" if the cache can find a row by it.
func lacking(t *sqltable.Table, identity []string) string {
	lacks := func(c relation.Column) bool { return !slices.Contains(identity, c.Name) }
	address := slices.Concat(t.Projection.Partition, t.Projection.Key)
	i := slices.IndexFunc(address, lacks)
	if i < 0 || len(t.Projection.Identity) > 0 && !slices.ContainsFunc(t.Projection.Identity, lacks) {
		return ""
	}
	return address[i].Name
}

// describedAs returns when a current description with the same columns as t was read, or zero if there is none.
func (r *followed) describedAs(t *sqltable.Table) moment {
	for other := range r.tables {
		if other.current() && other.described.Relation == t.Relation && other.described.Signature == t.Signature {
			return other.read
		}
	}
	return 0
}
