package conformance

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

var (
	ctx    = context.Background()
	server pgtest.Shared

	noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	// Each of these is on another day in UTC, and the last is midnight there.
	late    = time.Date(2026, 3, 1, 23, 30, 0, 123456789, time.FixedZone("", -5*3600))
	early   = time.Date(2026, 3, 1, 0, 0, 0, 0, time.FixedZone("", 9*3600))
	evening = time.Date(2026, 3, 1, 20, 0, 0, 0, time.FixedZone("", -4*3600))
)

func TestMain(m *testing.M) { os.Exit(server.Run(m)) }

// A database makes a new table for each column that is tested.
type database struct {
	*sql.DB
	source *sqlsource.Source
	cache  *rowcache.Cache
	tables int
}

func newDatabase(t *testing.T, db *sql.DB) *database {
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	cache, err := rowcache.New(rowcache.Options{Memory: 32 << 20, Shards: 1})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, cache.Close())
		require.NoError(t, source.Close())
	})
	return &database{DB: db, source: source, cache: cache}
}

// A column is v in a table of (id, v).
type column struct {
	db        *database
	name      string
	table     *rowcache.Table
	converter convert.Converter
}

func (d *database) column(t *testing.T, declared string) column {
	d.tables++
	name := fmt.Sprint("t", d.tables)
	_, err := d.Exec(fmt.Sprintf(`CREATE TABLE %s(id integer PRIMARY KEY, v %s)`, name, declared))
	require.NoError(t, err)
	described, err := sqltable.CatalogOf(d.source).Describe(ctx, sqltable.Request{Table: name, Bind: true, Value: []string{"v"}})
	require.NoError(t, err)
	table, err := d.cache.OpenTable(name, rowcache.TableOptions{Source: d.source})
	require.NoError(t, err)
	return column{d, name, table, described.Value[0].Type}
}

// stored returns an expression of v in one row.
func (c column) stored(t *testing.T, expression string, id int) (text string) {
	require.NoError(t, c.db.QueryRow(fmt.Sprintf(`SELECT %s FROM %s WHERE id = %d`, expression, c.name, id)).Scan(&text))
	return text
}

// A field is a Go type that is bound to a column.
type field struct {
	column
	typ        reflect.Type
	conversion convert.Conversion
	coder      plan.Coder
}

func (c column) bind(t *testing.T, f convert.Field) field {
	conversion, err := c.converter.Convert(f)
	require.NoError(t, err)
	return field{c, f.Type, conversion, plan.Converted(f.Type, conversion, element.Ascending)}
}

func (f field) encode(value any) ([]byte, error) {
	v := reflect.New(f.typ).Elem()
	if value != nil {
		v.Set(reflect.ValueOf(value))
	}
	return f.coder.Append(nil, v)
}

func (f field) put(id int, value any) error {
	raw, err := f.encode(value)
	if err != nil {
		return err
	}
	return f.table.Put(ctx, key.Append(nil, id), nil, raw)
}

func (c column) raw(id int) ([]byte, error) {
	raw, _, err := c.table.Get(ctx, key.Append(nil, id), nil, nil)
	return raw, err
}

func (f field) get(id int) (any, error) {
	raw, err := f.raw(id)
	if err != nil {
		return nil, err
	}
	v := reflect.New(f.typ).Elem()
	_, err = f.coder.Decode(new(plan.Decoder), raw, v)
	return v.Interface(), err
}

// A pairing is some values of one Go type, and the type of a column.
type pairing struct {
	declared string
	typ      reflect.Type
	values   []any
}

func pair(declared string, values ...any) pairing {
	return pairing{declared, reflect.TypeOf(values[0]), values}
}

func pairAsAny(declared string, values ...any) pairing {
	return pairing{declared, reflect.TypeFor[any](), values}
}

func (p pairing) String() string { return fmt.Sprintf("%v in %s", p.typ, p.declared) }
