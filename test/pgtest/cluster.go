// Package pgtest runs a private PostgreSQL cluster for this module's tests and
// benchmarks. It is no API, and may change in any release.
//
// The cluster lives in a temporary folder and listens on a socket there, and
// on loopback only with [Options.TCP].
// A test calls [New] for one of its own, or shares one through [Shared]; a
// command calls [Start]. However the process ends, the server and the folder go.
//
// Every role may connect without a password, except the members of
// [PasswordRole]. The default collation is "C" and the encoding UTF8.
//
// SHOAL_PG_BIN names the folder of the server's binaries. If SHOAL_PG_VERSION is
// set, a server of another major version is an error.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
)

const (
	// Superuser is the role that [Cluster.URL] connects as.
	Superuser = "postgres"

	// PasswordRole makes its members give a password. A test creates it.
	PasswordRole = "needs_password"

	// socketPort only names the socket, so every cluster without TCP can have the same.
	socketPort = "6543"
)

// Options configures a cluster. The zero value is ready to use.
type Options struct {
	// Settings are lines of postgresql.conf, by name. They override the defaults,
	// among which are wal_level=logical and fsync=off. ALTER SYSTEM overrides both.
	Settings map[string]string
	// TCP also listens on a free port of 127.0.0.1, with or without TLS: see [Cluster.TCPURL].
	TCP bool
}

// A Cluster is one server and its files. It is safe for concurrent use.
type Cluster struct {
	host      *host
	port      string
	databases atomic.Int64
	poolers   atomic.Int64

	mu     sync.Mutex
	server *server // nil while stopped
	closed bool
}

// Start creates a cluster and returns once it takes connections. Without
// PostgreSQL's binaries, the error is [ErrNoBinaries].
func Start(ctx context.Context, o Options) (*Cluster, error) {
	h, err := newHost()
	if err != nil {
		return nil, fmt.Errorf("pgtest: %w", err)
	}
	c := &Cluster{host: h, port: socketPort}
	if err := c.create(o); err != nil {
		return nil, errors.Join(fmt.Errorf("pgtest: %w", err), c.Close())
	}
	if err := c.Restart(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	if err := c.checkVersion(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("pgtest: %w", err), c.Close())
	}
	return c, nil
}

func (c *Cluster) create(o Options) error {
	initdb := c.host.command("initdb", "-D", c.host.data(), "-U", Superuser, "-E", "UTF8", "-A", "trust", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w: %s", err, out)
	}
	settings := map[string]string{
		"listen_addresses": "", "unix_socket_directories": c.host.dir, "port": c.port,
		"wal_level": "logical", "max_replication_slots": "32", "max_wal_senders": "32",
		"fsync": "off", "full_page_writes": "off", "shared_buffers": "32MB", "timezone": "UTC",
	}
	if o.TCP {
		if err := c.listenOnLoopback(settings); err != nil {
			return err
		}
	}
	maps.Copy(settings, o.Settings)
	var conf strings.Builder
	escape := strings.NewReplacer(`'`, `''`, `\`, `\\`)
	for name, value := range settings {
		fmt.Fprintf(&conf, "%s = '%s'\n", name, escape.Replace(value))
	}
	access := "local all +" + PasswordRole + " scram-sha-256\nlocal all all trust\nlocal replication all trust\n" +
		"host all +" + PasswordRole + " 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"
	// Both files exist, and so keep their owner.
	return errors.Join(
		os.WriteFile(filepath.Join(c.host.data(), "postgresql.conf"), []byte(conf.String()), 0o600),
		os.WriteFile(filepath.Join(c.host.data(), "pg_hba.conf"), []byte(access), 0o600))
}

// URL returns the address of a database, for [Superuser]. It has a query, so
// more parameters follow an ampersand; "&user=x" connects as another role.
func (c *Cluster) URL(database string) string {
	query := url.Values{"host": {c.host.dir}, "port": {c.port}, "sslmode": {"disable"}}
	u := url.URL{Scheme: "postgres", User: url.User(Superuser), Path: "/" + database, RawQuery: query.Encode()}
	return u.String()
}

// Socket returns the path of the server's Unix socket, for a proxy to dial.
func (c *Cluster) Socket() string {
	return filepath.Join(c.host.dir, ".s.PGSQL."+c.port)
}

// CreateDatabase makes an empty database and returns its URL. The clauses, if
// any, end the CREATE DATABASE statement.
func (c *Cluster) CreateDatabase(ctx context.Context, clauses ...string) (string, error) {
	name := fmt.Sprintf("test%d", c.databases.Add(1))
	// The default strategy writes the template's 7 MB to the log, which every feed then has to read.
	if err := c.exec(ctx, "CREATE DATABASE "+name+" TEMPLATE template0 STRATEGY file_copy "+strings.Join(clauses, " ")); err != nil {
		return "", fmt.Errorf("pgtest: %w", err)
	}
	return c.URL(name), nil
}

func (c *Cluster) exec(ctx context.Context, sql string) error {
	return execAt(ctx, c.URL("postgres"), sql)
}

func execAt(ctx context.Context, url, sql string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

// Log returns what the server has logged.
func (c *Cluster) Log() string {
	log, err := os.ReadFile(c.host.log())
	if err != nil {
		return err.Error()
	}
	return string(log)
}

// Close ends the server and removes its files. It may be called again.
func (c *Cluster) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	c.stop(immediateShutdown)
	return c.host.close()
}
