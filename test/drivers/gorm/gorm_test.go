package gorm_test

import (
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/shoal/shoal/test/drivers/cached"
)

type User struct {
	gorm.Model
	Name   string
	Orders []Order
}

type Order struct {
	gorm.Model
	UserID uint `gorm:"index"`
	User   *User
	Price  float64
}

func open(t *testing.T, pool *pgxpool.Pool, prepare bool) *gorm.DB {
	conn := stdlib.OpenDBFromPool(pool)
	t.Cleanup(func() { require.NoError(t, conn.Close()) })
	db, err := gorm.Open(postgres.New(postgres.Config{Conn: conn}), &gorm.Config{PrepareStmt: prepare})
	require.NoError(t, err)
	return db
}

func TestGORMHitsAndSeesWrites(t *testing.T) {
	for name, prepare := range map[string]bool{"by default": false, "with PrepareStmt": true} {
		t.Run(name, func(t *testing.T) {
			database := cached.Open(t, "")
			db, plain := open(t, database.Pool, prepare), open(t, database.Plain, false)
			require.NoError(t, db.AutoMigrate(&User{}, &Order{}))
			ada, bob := User{Name: "Ada", Orders: []Order{{Price: 1}, {Price: 2}}}, User{Name: "Bob"}
			require.NoError(t, db.Create([]*User{&ada, &bob}).Error)

			type page struct {
				user   User
				orders []Order
				count  int64
			}
			read := func(db *gorm.DB) (p page) {
				require.NoError(t, db.Preload("Orders", func(db *gorm.DB) *gorm.DB { return db.Order("id") }).First(&p.user, ada.ID).Error)
				require.NoError(t, db.Joins("User").Where(&Order{UserID: ada.ID}).Order("price DESC").Offset(1).Limit(5).Find(&p.orders).Error)
				require.NoError(t, db.Model(&Order{}).Where("user_id IN ?", []uint{ada.ID, 99}).Count(&p.count).Error)
				return p
			}
			cached.Reads[page]{Database: database, Statements: 4, Cached: func() page { return read(db) }, Plain: func() page { return read(plain) }}.Check(t,
				cached.Write{Name: "Create", Do: func() error { return db.Create(&Order{UserID: ada.ID, Price: 3}).Error }},
				cached.Write{Name: "another user's order", Unrelated: true, Do: func() error { return db.Create(&Order{UserID: bob.ID, Price: 4}).Error }},
				cached.Write{Name: "Update", Do: func() error { return db.Model(&User{Model: ada.Model}).Update("name", "Ada L.").Error }},
				cached.Write{Name: "a soft Delete", Do: func() error { return db.Delete(&ada.Orders[0]).Error }},
				cached.Write{Name: "Transaction", Do: func() error {
					return db.Transaction(func(tx *gorm.DB) error { return tx.Unscoped().Delete(&ada.Orders[1]).Error })
				}},
				cached.Write{Name: "another program's Update", Elsewhere: true, Do: func() error {
					return plain.Model(&Order{}).Where("user_id = ?", bob.ID).Update("user_id", ada.ID).Error
				}},
			)
		})
	}
}
