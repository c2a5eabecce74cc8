package pgfeed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
)

// checkSource refuses a source whose loads could be older than the stream.
func checkSource(ctx context.Context, source pgschema.Querier, want pglog.Database) error {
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
func checkListed(names []string, described []*pgschema.Table, found []*pglog.Relation) error {
	relations := map[pglog.OID]*followed{}
	for _, r := range found {
		relations[r.OID] = &followed{Relation: r, tables: map[*table]bool{}}
	}
	for _, d := range described {
		relations[d.OID].tables[&table{described: d}] = true
	}
	for i, d := range described {
		if err := relations[d.OID].check(names[i], d); err != nil {
			return err
		}
	}
	return nil
}

// check says why a table over the relation cannot be followed. Its advice suits the other tables too.
func (r *followed) check(name string, t *pgschema.Table) error {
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
	for _, c := range slices.Concat(t.Path.Partition, t.Path.Key) {
		if slices.ContainsFunc(t.Columns, func(d pgschema.Column) bool { return d.Name == c.Name && d.Generated }) {
			err = fmt.Errorf("its key has the generated column %q, which is not streamed; map the table by other columns", c.Name)
		}
	}
	if err != nil {
		return fmt.Errorf("table %q cannot be followed: %w", name, err)
	}
	return nil
}

// lacking returns a column of a table's keys that a replica identity lacks, or "" if the cache can find a row by it.
func lacking(t *pgschema.Table, identity []string) string {
	lacks := func(c relation.Column) bool { return !slices.Contains(identity, c.Name) }
	address := slices.Concat(t.Path.Partition, t.Path.Key)
	i := slices.IndexFunc(address, lacks)
	if i < 0 || len(t.Path.Identity) > 0 && !slices.ContainsFunc(t.Path.Identity, lacks) {
		return ""
	}
	return address[i].Name
}

// describedAs reports whether a trusted table over the relation has the same columns as t.
func (r *followed) describedAs(t *pgschema.Table) bool {
	same := func(a, b pgschema.Column) bool {
		return a.Name == b.Name && a.TypeOID == b.TypeOID && a.TypeMod == b.TypeMod &&
			a.NotNull == b.NotNull && a.Generated == b.Generated && slices.Equal(a.Labels, b.Labels)
	}
	for other := range r.tables {
		if other.state == trusted {
			return other.described.SQL() == t.SQL() && slices.EqualFunc(other.described.Columns, t.Columns, same)
		}
	}
	return false
}
