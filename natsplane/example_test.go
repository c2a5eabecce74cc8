package natsplane_test

import (
	"context"
	"database/sql"
	"errors"
	"log"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

type User struct{ Name string }

var (
	ctx   = context.Background()
	db    *sql.DB
	plane *natsplane.Plane
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func loadUser(ctx context.Context, id int64) (u User, err error) {
	err = db.QueryRowContext(ctx, `SELECT name FROM users WHERE id = ?`, id).Scan(&u.Name)
	if errors.Is(err, sql.ErrNoRows) {
		err = typed.ErrNotFound
	}
	return u, err
}

func Example() {
	conn, err := nats.Connect(nats.DefaultURL, nats.MaxReconnects(-1))
	check(err)
	defer conn.Close()

	plane, err := natsplane.Open(ctx, conn, natsplane.Options{Logger: slog.Default()})
	check(err)
	defer func() { check(plane.Close()) }()
	users, err := typed.NewMap(typed.MapOptions[int64, User]{Name: "users", Load: loadUser, TTL: time.Hour, Backplane: plane})
	check(err)
	defer func() { check(users.Close()) }()

	_, err = db.ExecContext(ctx, `UPDATE users SET name = 'Ada' WHERE id = 7`)
	check(err)
	if err := users.Invalidate(ctx, 7); errors.Is(err, rowcache.ErrNotPublished) {
		log.Print(err) // the plane goes on trying
	} else {
		check(err)
	}
}

func Example_withNoCache() {
	users, err := typed.NewPublisher[int64, struct{}](plane, "users")
	check(err)
	check(users.Invalidate(ctx, 7, typed.Range[struct{}]{}))
	check(plane.InvalidateAll(ctx, "users"))
}
