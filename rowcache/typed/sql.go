package typed

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A Dialect is a kind of database. They differ in the types that they can hold.
type Dialect uint8

// The dialects.
const (
	SQLite Dialect = iota + 1 // has no booleans, times or UUIDs
	PostgreSQL
)

var errNoDialect = errors.New("databases differ in how they hold its type: set Dialect in the Options to typed.SQLite or typed.PostgreSQL")

// SQLSource is what [OpenSQL] needs of a *sqlsource.Source, whose Mapping is M.
type SQLSource[M any] interface {
	rowcache.Source
	Mapping(ctx context.Context, table string) (M, error)
	Partitions(ctx context.Context, table string) iter.Seq2[[]byte, error]
}

// sqlMapping is sqlsource.Mapping, which this package must not import.
type sqlMapping = struct{ Partition, Key, Descending, Value []string }

// OpenSQL opens the table with a name in the database of a *sqlsource.Source. o must
// have no Source and no Codec.
//
// P, K and V stand for the columns of the partition, the key and the value. Each is a
// struct with a field for every column, or for a single column just its type. V may
// also have fields for the partition and the key, and so be the whole row. Reads fill
// those in. In a write, each must be zero or agree with the arguments.
//
// A field has the column that its tag `db:"name"` names, or else the one with its own
// name, case and underscores aside. Embedded structs are flattened, and unexported
// fields and those tagged `db:"-"` left out. Any other field with no column, or column
// with no field, is an error. So is a first row whose types the fields cannot hold.
//
// A field is a number, string, bool, []byte, [16]byte or time.Time, or an sql.Scanner
// and driver.Valuer. NULL needs a pointer, an sql.Null type, a []byte or a Scanner.
// An option after the tag's name says how the column holds the field:
//
//	unix, unixmilli, unixmicro, unixnano   a time as an integer
//	datetime, rfc3339, date                a time as text, in UTC
//	text                                   a []byte or a UUID as text
//	blob                                   a UUID as bytes
//	uuid                                   a string as PostgreSQL's uuid
func OpenSQL[P, K, V any, M ~sqlMapping](ctx context.Context, cache *rowcache.Cache, source SQLSource[M], name string, o Options[P, K, V]) (*Table[P, K, V], error) {
	s := &schema[P, K, V]{name: name}
	switch {
	case source == nil:
		return nil, s.explain("open", errors.New("the source is nil"))
	case o.Dialect > PostgreSQL:
		return nil, s.explain("open", fmt.Errorf("unknown Dialect %d", o.Dialect))
	case o.Source != nil || o.Codec != nil:
		return nil, s.explain("open", errors.New("OpenSQL takes no Source and no Codec in its Options"))
	}
	mapping, err := source.Mapping(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := s.mapColumns(sqlMapping(mapping), o.Dialect); err != nil {
		return nil, err
	}
	if err := s.tryFirstRow(ctx, source, source.Partitions(ctx, name)); err != nil {
		return nil, err
	}
	o.Source = source
	return s.open(cache, o)
}

func (s *schema[P, K, V]) mapColumns(m sqlMapping, dialect Dialect) error {
	columns := func(names []string, inKey bool) (all []column) {
		for _, name := range names {
			all = append(all, column{name: name, direction: direction(slices.Contains(m.Descending, name)), inKey: inKey, dialect: dialect})
		}
		return all
	}
	partition, key, value := columns(m.Partition, true), columns(m.Key, true), columns(m.Value, false)

	row, err := matchFields(reflect.TypeFor[V](), value, slices.Concat(partition, key))
	if err != nil {
		return s.explain("the value type", err)
	}
	if s.partition, err = identityTuple(reflect.TypeFor[P](), partition, row); err != nil {
		return s.explain("the partition type", err)
	}
	if s.key, err = identityTuple(reflect.TypeFor[K](), key, row); err != nil {
		return s.explain("the key type", err)
	}
	fields, err := row.tuple(value)
	if err == nil && len(row) > len(value) {
		s.echo, err = newEcho(row, partition, key)
	}
	if err != nil {
		return s.explain("the value type", err)
	}
	s.codec = &reflectCodec[V]{fields.append, fields.decode}
	return nil
}

// tryFirstRow is the one check of types that a source allows. Without it, a partition
// of the wrong type would pass for one with no rows.
func (s *schema[P, K, V]) tryFirstRow(ctx context.Context, source rowcache.Source, partitions iter.Seq2[[]byte, error]) error {
	for partition, err := range partitions {
		if err != nil {
			return err
		}
		for row, err := range source.Read(ctx, s.name, partition, rowcache.Range{Limit: 1}) {
			if err == nil {
				_, err = s.decodeEntry(partition, row)
			}
			if !errors.Is(err, errNull) { // which says nothing of a column's type
				return err
			}
		}
		break
	}
	return nil
}

// identityTuple maps a partition or key type. As a scalar has no tag of its own, a tag
// on either of a column's two fields serves for both.
func identityTuple(t reflect.Type, columns []column, row members) (tuple, error) {
	own, err := matchFields(t, columns, nil)
	if err != nil {
		return nil, err
	}
	for name, m := range own {
		twin := row[name]
		switch {
		case twin == nil:
		case m.form == natural:
			m.form = twin.form
		case twin.form == natural:
			twin.form = m.form
		case twin.form != m.form:
			return nil, fmt.Errorf("column %q is tagged %q here, and %q in the value type", name, m.form, twin.form)
		}
	}
	return own.tuple(columns)
}
