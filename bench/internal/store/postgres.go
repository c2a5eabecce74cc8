package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	_ "github.com/jackc/pgx/v5/stdlib" // the driver of Shoal's source

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

const (
	latestRows = 50
	authors    = 17
	chatScript = `
		CREATE TABLE messages (channel bigint, seq bigint, author bigint NOT NULL, body text NOT NULL, PRIMARY KEY (channel, seq));
		INSERT INTO messages SELECT c, s, (c + s) %% %d, repeat('m', %d) FROM generate_series(0, %d) c, generate_series(1, %d) s;
		ANALYZE messages`
)

type message struct {
	Seq, Author int64
	Body        string
}

// A chatStore reads the latest messages of a channel as structs, from a PostgreSQL
// server of its own. It serves one goroutine.
type chatStore struct {
	rows.Shape
	latest  func(ctx context.Context, channel int64, visit func(message)) error
	closers []func() error // in the order of opening
}

func openChat(name Name, c Config) (Store, error) {
	s := &chatStore{Shape: c.Shape}
	if err := s.open(context.Background(), name); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *chatStore) open(ctx context.Context, name Name) error {
	cluster, err := pgtest.Start(ctx, pgtest.Options{Settings: map[string]string{"shared_buffers": "128MB"}})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, cluster.Close)
	url := cluster.URL("postgres")
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { return conn.Close(ctx) })
	if _, err := conn.Exec(ctx, fmt.Sprintf(chatScript, authors, s.ValueSize, s.Partitions()-1, s.PartitionRows)); err != nil {
		return err
	}
	switch name {
	case Pgx:
		return s.usePgx(ctx, conn)
	case ShoalTyped:
		return s.useShoal(ctx, url)
	}
	return errors.ErrUnsupported
}

func (s *chatStore) usePgx(ctx context.Context, conn *pgx.Conn) error {
	var m message
	s.latest = func(ctx context.Context, channel int64, visit func(message)) error {
		result, _ := conn.Query(ctx, "latest", channel) // result has the error
		_, err := pgx.ForEachRow(result, []any{&m.Seq, &m.Author, &m.Body}, func() error {
			visit(m)
			return nil
		})
		return err
	}
	_, err := conn.Prepare(ctx, "latest", fmt.Sprint("SELECT seq, author, body FROM messages WHERE channel = $1 ORDER BY seq DESC LIMIT ", latestRows))
	return err
}

func (s *chatStore) useShoal(ctx context.Context, url string) error {
	db, err := sql.Open("pgx", url)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, db.Close)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, source.Close)
	cache, err := rowcache.New(rowcache.Options{})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, cache.Close)
	messages, err := typed.OpenSQL(ctx, cache, source, "messages", typed.Options[int64, int64, message]{})
	s.latest = func(ctx context.Context, channel int64, visit func(message)) error {
		for row, err := range messages.Scan(ctx, channel, typed.Range[int64]{Reverse: true, Limit: latestRows}) {
			if err != nil {
				return err
			}
			visit(row.Value)
		}
		return nil
	}
	return err
}

func (s *chatStore) load() error {
	channels := make([]rows.Key, s.Partitions())
	for i := range channels {
		channels[i].Set(uint64(i), 0)
	}
	_, err := s.Get(channels)
	return err
}

func (s *chatStore) Close() (err error) {
	for _, closeOne := range slices.Backward(s.closers) {
		err = errors.Join(err, closeOne())
	}
	return err
}

func (s *chatStore) Client() Client { return s }

// Get reads the latest messages of each key's partition.
func (s *chatStore) Get(keys []rows.Key) (t rows.Tally, _ error) {
	var channel, next int64
	check := func(m message) {
		t.Read(true, m.Seq == next && m.Author == (channel+next)%authors && len(m.Body) == s.ValueSize)
		next--
	}
	for i := range keys {
		channel, next = int64(keys[i].Partition()), int64(s.PartitionRows)
		if err := s.latest(context.Background(), channel, check); err != nil {
			return t, err
		}
		t.Read(true, next == int64(s.PartitionRows-latestRows))
	}
	return t, nil
}

func (*chatStore) Put([]rows.Key) (rows.Tally, error) { return rows.Tally{}, errors.ErrUnsupported }
