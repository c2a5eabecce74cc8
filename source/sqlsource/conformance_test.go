package sqlsource

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/source/sourcetest"
)

const conformanceSchema = `
	CREATE TABLE messages(channel TEXT NOT NULL, id BIGINT NOT NULL, body TEXT CHECK (body <> 'no'), PRIMARY KEY(channel, id));
	CREATE TABLE tags(post BIGINT NOT NULL, tag TEXT NOT NULL, n BIGINT NOT NULL, PRIMARY KEY(post, tag, n));
	CREATE TABLE users(name TEXT NOT NULL PRIMARY KEY, age INTEGER);`

func conform(t *testing.T, f fixture, more ...sourcetest.Row) {
	o := sourcetest.Options{
		Rows: more,
		Unfit: []sourcetest.Row{
			{Table: "messages", Partition: tuple("a"), Key: tuple(1), Value: tuple("no")},
			{Table: "messages", Partition: tuple("a"), Key: tuple("1"), Value: tuple("x")},
			{Table: "messages", Partition: tuple("a"), Key: tuple(1), Value: tuple("a\x00b")},
			{Table: "users", Partition: tuple("a"), Value: tuple(1.0)},
		},
		Disconnect: func() { require.NoError(t, f.db.Close()) },
	}
	add := func(table string, partition, k, value []byte) {
		o.Rows = append(o.Rows, sourcetest.Row{Table: table, Partition: partition, Key: k, Value: value})
	}
	for i := range 70 { // more than a first page
		add("messages", tuple("a"), tuple(i*i-100), tuple(awkwardText[i%len(awkwardText)]))
	}
	add("messages", tuple(""), tuple(1), tuple(nil))
	for i, s := range awkwardText {
		add("tags", tuple(i%2), tuple(s, i%3), nil)
	}
	add("users", tuple("a"), nil, tuple(7))
	add("users", tuple("A"), nil, tuple(nil))

	skipped, err := sourcetest.Check(t.Context(), f.Source, o)
	require.NoError(t, err)
	assert.Empty(t, skipped)
}

func TestSQLiteConforms(t *testing.T) {
	conform(t, setUp(t, walMode+conformanceSchema, Options{}))
}

func TestPostgresConforms(t *testing.T) {
	f := overPostgres(t, clusters.Cluster(t).NeedICU(t).Database(t, english)+oddSession, conformanceSchema+`
		CREATE INDEX ON tags(post, tag COLLATE "C", n);
		CREATE TABLE events(id uuid, at timestamptz, data bytea, PRIMARY KEY(id, at)) PARTITION BY RANGE (at);
		CREATE TABLE old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2000-01-01');
		CREATE TABLE recent PARTITION OF events DEFAULT`, Options{})
	var events []sourcetest.Row
	for i, at := range awkwardTimes {
		events = append(events, sourcetest.Row{Table: "events", Partition: tuple([16]byte{7}), Key: tuple(at), Value: tuple([]byte{byte(i)})})
	}
	conform(t, f, events...)
}
