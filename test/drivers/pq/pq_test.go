package pq

import (
	"testing"
	"time"

	_ "github.com/lib/pq"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sourcetest"
	"github.com/shoal/shoal/test/drivers"
	"github.com/shoal/shoal/test/pgtest"
)

func TestLibPQ(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	for name, dsn := range map[string]func(*testing.T) string{
		"text parameters":   func(t *testing.T) string { return cluster.Database(t) + "&binary_parameters=no" },
		"binary parameters": func(t *testing.T) string { return cluster.Database(t) + "&binary_parameters=yes" },
		"behind PgBouncer":  func(t *testing.T) string { return cluster.Pooler(t).Database(t) + "&binary_parameters=yes" },
	} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && name == "behind PgBouncer" {
				t.Skip("the server has to plan each of many thousand statements")
			}
			db, source := drivers.Open(t, "postgres", dsn(t), `CREATE TABLE notes(id serial PRIMARY KEY, n numeric);
				CREATE TABLE events(id uuid, at timestamptz, ok boolean, f float8, PRIMARY KEY(id, at))`)
			var events []sourcetest.Row
			for i := range 3 {
				events = append(events, sourcetest.Row{
					Table: "events", Partition: key.Append(nil, [16]byte{7}), Key: key.Append(nil, time.UnixMicro(int64(i))),
					Value: key.Append(key.Append(nil, i == 1), 0.1*float64(i+1)),
				})
			}
			drivers.Conform(t, db, source, events)
			drivers.WriteThroughCache(t, source, key.Append(nil, "7"))
		})
	}
}
