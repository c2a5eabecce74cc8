package querycache_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/querycache/internal/wire"
)

// A sharingConn treats named statements as PgBouncer does with max_prepared_statements, which its versions
// before 1.21 lack: the server prepares each text once, whatever the client then closes or prepares again.
type sharingConn struct {
	net.Conn
	byText, byName map[string][]byte // the server's names, with their terminators
	parses         int

	in     *wire.Reader
	unread bytes.Buffer
	others atomic.Int64 // the scripts of other clients that the server has yet to answer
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

// Read leaves out the answers to other clients, and gives the server's process another id, as a pooler does.
// Nothing else may read the socket, since pgconn can have a Read under way on an idle connection.
func (c *sharingConn) Read(p []byte) (int, error) {
	const backendKeyData = 'K'
	for c.unread.Len() == 0 {
		m, err := c.in.Next()
		switch {
		case err != nil:
			return 0, err
		case c.others.Load() > 0 && m.Type() == wire.ReadyForQuery:
			c.others.Add(-1)
		case c.others.Load() == 0:
			if m.Type() == backendKeyData {
				m.Body()[0]++
			}
			c.unread.Write(m)
		}
	}
	return c.unread.Read(p)
}

// asAnotherClient sends a script on the server's connection while that is idle.
func (c *sharingConn) asAnotherClient(t *testing.T, script string) {
	c.others.Add(1)
	_, err := c.Conn.Write(wire.Append(nil, wire.Query, []byte(script), []byte{0}))
	require.NoError(t, err)
}

func behindASharingPooler(t *testing.T) (*service, *sharingConn) {
	s := database(t, tracker, `CREATE SCHEMA postgres`)
	pooler := &sharingConn{byText: map[string][]byte{}, byName: map[string][]byte{}}
	config := s.config(s.url + "&pool_max_conns=1")
	config.ConnConfig.AfterNetConnect = func(_ context.Context, _ *pgconn.Config, conn net.Conn) (net.Conn, error) {
		pooler.Conn = conn
		pooler.in = wire.NewReader(conn)
		return pooler, nil
	}
	return s.attach(config, querycache.Options{URL: s.url}), pooler
}

// A statement that the server has prepared goes on reading a table that another has come to hide.
func TestASharedStatementIsNotUsedAfterAMigration(t *testing.T) {
	s, _ := behindASharingPooler(t)
	s.warm(countTasks, 10)
	s.elsewhere(`CREATE TABLE postgres.tasks (LIKE public.tasks INCLUDING ALL)`)
	s.eventually("the new table is read", func() bool { return s.value(s.pool, countTasks, 10) == "0" })
	s.other.Reset()
	s.warm(countTasks, 10)
}

// The server reads a constant when it prepares the statement.
func TestASharedStatementOfAnotherClientsSettingsLeavesNoResult(t *testing.T) {
	s, pooler := behindASharingPooler(t)
	const sql = countTasks + ` AND due < '2026-03-01 13:00'`
	s.read(sql, 10)
	s.read(sql, 11)
	pooler.asAnotherClient(t, `SET TimeZone = 9`)
	s.value(s.pool, sql, 11)
	pooler.asAnotherClient(t, `RESET TimeZone`)
	s.warm(sql, 11)
}
