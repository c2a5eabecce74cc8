package sqltests

import (
	"database/sql"
	"database/sql/driver"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// deletedAt and model are like GORM's, but leave nothing for GORM to set.
type deletedAt sql.NullTime

func (d *deletedAt) Scan(v any) error { return (*sql.NullTime)(d).Scan(v) }

func (d deletedAt) Value() (driver.Value, error) { return sql.NullTime(d).Value() }

type model struct {
	ID        uint      `gorm:"primarykey"`
	CreatedAt time.Time `gorm:"autoCreateTime:false"`
	DeletedAt deletedAt `gorm:"index"`
}

type address struct {
	City string
	Zip  string `gorm:"column:code"`
}

type customer struct {
	model
	Name     string   `gorm:"not null; COLUMN:full_name"`
	Home     address  `gorm:"embedded;embeddedPrefix:home_"`
	Roles    []string `gorm:"serializer:json"`
	Settings *settings
	Counts   map[string]int
	Legacy   int `gorm:"-:migration"`
	Scratch  int `gorm:"-"`

	ParentID *uint
	Parent   *customer
	Children []*customer `gorm:"foreignKey:ParentID"`
	Card     card
	Orders   []order
	Regions  []address `gorm:"many2many:customer_regions"`
}

type card struct{ CustomerID uint }

type order struct {
	Buyer struct{ CustomerID uint } `gorm:"embedded"`
}

func TestAGORMModelWorksAsItIs(t *testing.T) {
	const columns = `full_name text, home_city text, home_code text, roles text, legacy int, parent_id bigint, unknown text`
	for name, open := range map[string]func(*testing.T) *sql.DB{
		"SQLite": func(t *testing.T) *sql.DB {
			return sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, created_at DATETIME, deleted_at DATETIME, settings JSON, counts TEXT, `+columns+`)`)
		},
		"PostgreSQL": func(t *testing.T) *sql.DB {
			return postgres(t, `CREATE TABLE t(id bigserial PRIMARY KEY, created_at timestamptz, deleted_at timestamptz, settings jsonb, counts json, `+columns+`)`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t)
			want := customer{
				model: model{CreatedAt: noon, DeletedAt: deletedAt{Time: noon, Valid: true}}, Name: "Ada", Home: address{"London", "N1"},
				Roles: []string{"admin"}, Settings: &settings{Theme: "dark"}, Counts: map[string]int{"a": 1}, Legacy: 2,
			}
			table := openSQL[uint, none, customer](t, db)
			given := want
			given.Scratch = 3
			given.Parent = &customer{}
			stored, err := table.Insert(ctx, given)
			require.NoError(t, err)
			want.ID, given.ID = 1, 1
			assert.Equal(t, given, stored)
			require.NoError(t, table.Put(ctx, 2, none{}, customer{}))

			assert.Equal(t, `Ada|London|N1|["admin"]|dark|{"a":1}`,
				query(t, db, `SELECT concat_ws('|', full_name, home_city, home_code, roles, settings ->> 'theme', counts) FROM t WHERE id = 1`))
			assert.Equal(t, "2", query(t, db, `SELECT id FROM t WHERE deleted_at IS NULL AND roles IS NULL AND settings IS NULL AND counts IS NULL`))
			table = openSQL[uint, none, customer](t, db)
			assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, 1, none{})))
			assert.Equal(t, typedtest.Present(customer{model: model{ID: 2}}), typedtest.Got(table.Get(ctx, 2, none{})))
		})
	}
}

func TestGORMsSerializerHasTheEmptyTextForNil(t *testing.T) {
	type post struct {
		Tags []string `gorm:"serializer:json;not null"`
	}
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, tags TEXT NOT NULL)`)
	table := openSQL[int, none, post](t, db)
	require.NoError(t, table.Put(ctx, 1, none{}, post{}))
	assert.Equal(t, "''", query(t, db, `SELECT quote(tags) FROM t`))
	assert.Equal(t, typedtest.Present(post{}), typedtest.Got(table.Get(ctx, 1, none{})))
}

func TestAFieldIsNotLeftOutByMistake(t *testing.T) {
	type Message struct{ Body string }
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, a TEXT, b TEXT)`)
	for message, err := range map[string]error{
		`field Seen of`:    mismatch[int, none, struct{ Seen *time.Time }](t, db),
		`field Labels of`:  mismatch[int, none, struct{ Labels labels }](t, db),
		`field Peer of`:    mismatch[int, none, struct{ Peer netip.Addr }](t, db),
		`field Billing of`: mismatch[int, none, struct{ Billing address }](t, db),
		`field Cards of`:   mismatch[int, none, struct{ Cards []*card }](t, db),
		`field Author of`:  mismatch[int, none, struct{ Author *model }](t, db),
		`has no column "home"`: mismatch[int, none, struct {
			Home address `gorm:"column:home"`
		}](t, db),
		`field Home of`: mismatch[int, none, struct {
			Home address `gorm:"serializer:json"`
		}](t, db),
		`serializer "gob" is not supported`: mismatch[int, none, struct {
			A address `gorm:"serializer:gob"`
		}](t, db),
		`embedded by a pointer`:                    mismatch[int, none, struct{ *Message }](t, db),
		`netip.Addr can stand for one column only`: mismatch[int, none, netip.Addr](t, db),
	} {
		assert.ErrorContains(t, err, message)
	}
}

func TestAnAssociationMayReferToAnyPrimaryKey(t *testing.T) {
	type country struct {
		Code string `gorm:"primaryKey"`
	}
	type row struct {
		HomeCode string
		Home     country
	}
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, home_code TEXT); INSERT INTO t VALUES (1, 'uk')`)
	assert.Equal(t, typedtest.Present(row{HomeCode: "uk"}), typedtest.Got(openSQL[int, none, row](t, db).Get(ctx, 1, none{})))
}

func TestAPathsTimeMayBeTaggedInItsKeyType(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, created_at DATETIME, deleted_at DATETIME)`)
	table := openSQL[uint, none, model](t, db)
	byTime := typed.Path{Key: columns("created_at")}
	type untagged struct {
		CreatedAt time.Time
		ID        uint
	}
	_, err := typed.OpenPath[none, untagged](ctx, table, byTime)
	require.ErrorContains(t, err, "SQLite has no times")
	assert.NotContains(t, err.Error(), "not unique", "the key type has all its columns")

	type tagged struct {
		CreatedAt time.Time `db:",datetime"`
		ID        uint
	}
	path := openPath[none, tagged](t, table, byTime)
	stored, err := table.Insert(ctx, model{CreatedAt: noon})
	require.NoError(t, err)
	assert.Equal(t, typedtest.Present(stored), typedtest.Got(path.Get(ctx, none{}, tagged{noon, stored.ID})))
}

func TestJSONAndInterfacesOnSQLite(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, n JSON, v, doc); INSERT INTO t VALUES (9, NULL, NULL, '{')`)
	type row struct {
		N   int `db:",json"`
		V   any
		Doc settings
	}
	_, err := db.Exec(`INSERT INTO t VALUES (0, NULL, NULL, NULL)`)
	require.NoError(t, err)
	table := openSQL[int, none, row](t, db)
	require.NoError(t, table.Put(ctx, 1, none{}, row{7, int8(1), settings{Theme: "dark"}}))
	assert.Equal(t, typedtest.Present(row{7, int64(1), settings{Theme: "dark"}}), typedtest.Got(table.Get(ctx, 1, none{})))
	assert.Equal(t, typedtest.Present(row{}), typedtest.Got(table.Get(ctx, 0, none{})))
	assert.ErrorContains(t, typedtest.Got(table.Get(ctx, 9, none{})).Err, `column "doc", field Doc: it does not hold JSON`)
}
