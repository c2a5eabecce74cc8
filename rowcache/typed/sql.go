package typed

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// SQLSource is a *sqlsource.Source, or a type that embeds one.
type SQLSource interface {
	rowcache.Source
	Partitions(ctx context.Context, table string) iter.Seq2[[]byte, error]
	extension.Provider
}

// OpenSQL opens the table with a name in the database of a *sqlsource.Source. o must
// have no Source and no Codec. [OpenPath] finds the same rows by other columns.
//
// P and K stand for the columns of the partition and the key. Each is a struct with a field
// for every column, or for a single column just its type. V is a struct with a field for each
// other column that is wanted, or just the type of the only one. It may also have fields for the
// partition and the key, and so be the whole row. Reads fill those in. In a write, each must be
// zero or agree with the arguments. A V that is just one column's type no longer opens once a migration
// has added a second column outside the key.
//
// A field has the column that its tag `db:"name"` or `gorm:"column:name"` names, or else the
// one with its own name, ignoring case and underscores. Embedded structs are flattened, and an
// outer field hides an embedded one. The order and direction of a key's fields come from the table. Unexported
// fields, those tagged "-", and GORM's associations are left out. Any
// other field with no column is an error. So is one that cannot hold the type that PostgreSQL
// declares for its column, or on SQLite what the table's first row has there.
//
// A field is converted as the database's driver would convert it: by its own Value, Scan or pgx
// methods if it has any. A GORM tag or method that the table would not honour is an error. An
// option after the db tag's name says how the column holds the field:
//
//	unix, unixmilli, unixmicro, unixnano   a time as an integer
//	datetime, rfc3339                      a time as text, in UTC
//	date                                   the day on a time's own clock, as text
//	text                                   a []byte or a UUID as text
//	blob                                   a UUID as bytes
//	json                                   anything as JSON
//
// Only the json option takes the place of a type's own methods. Those are used each by itself, and in
// keys too. A type that has only Scan can be read, and unless it is plain data, writing it is an error.
// A time is rounded down to what its column holds. The day of a date is that on the time's own clock
// in a key, a bound or a filter too.
//
// The error of a conversion names the column and the field, and never the value. [errors.Unwrap] leads
// to the error of the method or the driver, which may quote it.
//
// # SQLite
//
// Fields are converted as by database/sql. A struct or a map is stored as JSON, and a slice needs the
// json option. A UUID with no option and no Value method is a blob. Columns have no fixed types, so
// OpenSQL cannot check the fields against an empty table.
//
// A time with no option is written as datetime, and is read from any text that SQLite or its Go drivers
// write. In a column that is declared DATE, it keeps its offset from UTC, and so its day.
//
// A time in a key needs an option, on the field of either the key type or the value type. Such keys
// sort by time. As text, they also find rows that end in "Z", "+00:00" or "+0000 UTC", or have 3, 6 or 9
// digits after the seconds. Any other spelling is an error, such as another offset, or the "m=+0.3" that
// modernc writes for a bare time.Now(). To find one, OpenSQL reads that column of every row, and a key
// that finds no row looks for its time in the other zones. That misses a number, or a time without
// seconds. A range notices only the spellings that sort into it as text, since the others could lie
// anywhere among a day's rows. A CHECK constraint keeps other programs from writing such times.
//
// # PostgreSQL
//
// A Scanner is checked only against the first row, and the range of an integer at each read and write.
// An integer column can hold a time with a unix option. A text column can hold a time with an option for
// text, or a [16]byte as a UUID. A bytea can hold an array of bytes. As in pgx, a timestamp gets the
// time's own clock.
//
// pgx converts every field that is not plain data, also arrays of enums, slices of slices, and pointers.
// The UUID of github.com/google/uuid, and pgtype.Int8 and its like, are as fast as plain fields.
// Unlike in pgx:
//
//   - A timestamptz comes back in UTC, and not in the local zone.
//   - A time.Time reads an infinity as the year 9,999,999 or −9,999,999, and writes that back as the infinity.
//   - A type that is defined as string or []byte, and has no methods for JSON, holds the text of a json column.
//
// An open table keeps working if a migration changes a column's length or precision, or its type within one group:
// integers; floats; text and varchar; json and jsonb; enums. A statement that the driver has prepared may then fail
// once on each connection. After any other change of type, calls return an error that names the column, or only
// the type if the server itself rejects the text of a put.
//
// # GORM
//
// [Table.Insert] leaves a field tagged default: to its column's default. That tag is an error if the
// column has no default, or if the default would replace false or 0.
//
// An association is a struct, or a pointer to or slice of structs, that has no column. Either a tag such as
// foreignKey or many2many declares it, or its foreign key follows GORM's naming: CompanyID beside Company,
// or UserID in the Posts of a User.
//
// gorm.DeletedAt hides the deleted rows, except in a [Path] that has its own condition on that column.
//
// These are errors: hooks, GormValue, serializers other than json, other soft deletes, the tags ->, <-,
// autoCreateTime and autoUpdateTime, and a struct that is embedded by a pointer.
func OpenSQL[P, K, V any](ctx context.Context, cache *rowcache.Cache, source SQLSource, name string, o Options[P, K, V]) (*Table[P, K, V], error) {
	t := newCore[P, K, V](name)
	if o.Source != nil || o.Codec != nil {
		return nil, t.explain("open", errors.New("OpenSQL takes no Source and no Codec in its Options"))
	}
	if err := t.openRelation(ctx, cache, source, untypedOptions(t, o)); err != nil {
		return nil, err
	}
	return &Table[P, K, V]{t}, nil
}

// withDefinition calls open with a table's columns. It first takes a definition that the source may
// have read some seconds ago. If that fails, the cause may be a migration since.
func withDefinition(ctx context.Context, source SQLSource, request sqltable.Request, open func(sqltable.Request, *sqltable.Table) error) (err error) {
	for _, request.Recent = range []bool{true, false} {
		var offered *sqltable.Table
		if offered, err = sqltable.CatalogOf(source).Describe(ctx, request); err == nil {
			err = open(request, offered)
		}
		if err == nil || ctx.Err() != nil {
			break
		}
	}
	return err
}

func (t *core) openRelation(ctx context.Context, cache *rowcache.Cache, source SQLSource, o rowcache.TableOptions) error {
	if source == nil {
		return t.explain("open", errors.New("the source is nil"))
	}
	return withDefinition(ctx, source, sqltable.Request{Table: t.name}, func(request sqltable.Request, offered *sqltable.Table) (err error) {
		r := &sqlTable{cache: cache, source: source, columns: allColumns(offered), options: o}
		if r.row, err = matchRow(t.types.value.Type, offered); err != nil {
			return t.explain("the value type", err)
		}
		request.Where = r.row.notDeleted(nil)
		return t.openSQL(ctx, r, request, offered)
	})
}

// A sqlTable is what the paths over one SQL table share.
type sqlTable struct {
	cache   *rowcache.Cache
	source  SQLSource
	columns []column
	row     members // of the value type
	// The options and columns of the table itself.
	options rowcache.TableOptions
	table   *sqltable.Table
}

// openSQL binds those of the offered columns that the value type has.
func (t *core) openSQL(ctx context.Context, r *sqlTable, request sqltable.Request, offered *sqltable.Table) error {
	offered.Value = slices.DeleteFunc(offered.Value, func(c column) bool { return r.row[c.Name] == nil })
	if _, err := t.compileSQL(offered, r.row, request.Path); err != nil { // before the source has a name to keep
		return err
	}
	request.Bind, request.KeyForms = true, t.sql.keyForms
	for _, c := range offered.Value {
		request.Value = append(request.Value, c.Name)
	}
	bound, err := sqltable.CatalogOf(r.source).Describe(ctx, request)
	if err != nil {
		return err
	}
	row, err := t.compileSQL(bound, r.row, request.Path)
	if err != nil {
		return err
	}
	o := r.options
	if request.Path == nil {
		r.row = row // with the options that P and K have given it
		r.table = bound
	} else if o, err = pathOptions(o, r.table, bound); err != nil {
		return t.explain("open a path", err)
	}
	if !bound.Declared || slices.ContainsFunc(slices.Concat(t.sql.partition, t.sql.key, t.sql.value), func(f boundField) bool { return f.opaque }) {
		if err := t.tryFirstRow(ctx, r.source, bound.Name); err != nil {
			return err
		}
	}
	o.Source = r.source
	err = t.open(r.cache, bound.Name, o)
	if err == nil {
		t.relation = r
		t.acceptPublishers()
	}
	return err
}

// tryFirstRow is the one check of types that SQLite or a Scanner allows. Without it, a
// partition of the wrong type would pass for one with no rows.
func (t *core) tryFirstRow(ctx context.Context, source SQLSource, name string) error {
	tries := 4
	for partition, err := range source.Partitions(ctx, name) {
		tries--
		if err != nil || tries < 0 {
			return err
		}
		if slices.ContainsFunc(sqltable.RowOf(partition), relation.Value.IsNull) { // which a unique column may have many times
			continue
		}
		for row, err := range source.Read(ctx, name, partition, rowcache.Range{Limit: 1}) {
			if err == nil {
				err = t.decodeEntry(rowcache.Entry{Partition: partition, Key: row.Key, Value: row.Value}, t.types.newEntry())
			}
			if !errors.Is(err, errNull) { // which says nothing of a column's type
				return err
			}
		}
		break
	}
	return nil
}
