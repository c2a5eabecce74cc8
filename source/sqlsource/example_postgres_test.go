package sqlsource_test

import (
	"context"
	"database/sql"
	"os"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/shoal/shoal/source/sqlsource"
)

func Example_postgreSQL() {
	ctx := context.Background()

	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	check(err)
	db.SetMaxOpenConns(48)
	db.SetMaxIdleConns(48)
	src, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)

	check(src.Close())
	check(db.Close())
}
