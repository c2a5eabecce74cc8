package querycache_test

import (
	"context"
	"fmt"
	"net"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/querycache/internal/wire"
)

// A sharingConn treats named statements as PgBouncer does with max_prepared_statements, which its versions
// before 1.21 lack: the server prepares each text once, whatever the client then closes or prepares again.
type sharingConn struct {
	net.Conn
	byText, byName map[string][]byte // the server's names, with their terminators
	parses         int
}

func (c *sharingConn) Write(p []byte) (int, error) {
	var out []byte
	m, rest := wire.Cut(p)
	for ; m != nil; m, rest = wire.Cut(rest) {
		out = c.translate(out, m)
	}
	_, err := c.Conn.Write(append(out, rest...))
	return len(p), err
}

func (c *sharingConn) translate(out []byte, m wire.Message) []byte {
	switch body := m.Body(); m.Type() {
	case wire.Parse:
		if name, text := wire.CutString(body); len(name) > 0 {
			return c.parse(out, string(name), text)
		}
	case wire.Bind:
		portal, rest := wire.CutString(body)
		if name, arguments := wire.CutString(rest); len(name) > 0 {
			return wire.Append(out, wire.Bind, portal, []byte{0}, c.byName[string(name)], arguments)
		}
	case wire.Describe:
		if name, _ := wire.CutString(body[1:]); len(name) > 0 {
			return wire.Append(out, wire.Describe, body[:1], c.byName[string(name)])
		}
	}
	return append(out, m...)
}

// parse has the server prepare an empty statement in place of one that it has, so that it answers all the same.
func (c *sharingConn) parse(out []byte, name string, text []byte) []byte {
	c.parses++
	fresh := fmt.Appendf(nil, "shared_%d\x00", c.parses)
	if shared, ok := c.byText[string(text)]; ok {
		c.byName[name] = shared
		return wire.Append(out, wire.Parse, fresh, []byte{0, 0, 0})
	}
	c.byText[string(text)] = fresh
	c.byName[name] = fresh
	return wire.Append(out, wire.Parse, fresh, text)
}

func TestBehindAPoolerThatSharesStatements(t *testing.T) {
	s := database(t, tracker, `CREATE SCHEMA postgres`)
	config := s.config(s.url + "&pool_max_conns=1&sslmode=disable")
	config.ConnConfig.AfterNetConnect = func(_ context.Context, _ *pgconn.Config, conn net.Conn) (net.Conn, error) {
		return &sharingConn{Conn: conn, byText: map[string][]byte{}, byName: map[string][]byte{}}, nil
	}
	s.attach(config, querycache.Options{URL: s.url})
	s.warm(countTasks, 10)

	// A statement that the server has prepared goes on reading the table that is now hidden.
	s.elsewhere(`CREATE TABLE postgres.tasks (LIKE public.tasks INCLUDING ALL)`)
	s.eventually("the new table is read", func() bool { return s.value(s.pool, countTasks, 10) == "0" })
	s.other.Reset()
	s.warm(countTasks, 10)
}
