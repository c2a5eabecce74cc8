package pgtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var errNoPgBouncer = errors.New("pgbouncer is neither in PATH nor in /usr/sbin")

// With server_round_robin, a client seldom gets the same server connection twice in a row.
const poolerConfig = `[databases]
* = host=%[1]s port=%[2]s
[pgbouncer]
listen_addr =
unix_socket_dir = %[1]s
listen_port = %[3]s
auth_type = trust
auth_file = %[4]s
pool_mode = transaction
server_round_robin = 1
%[5]s
`

// supervise ends PgBouncer when its input closes, which it does however this process ends.
const supervise = `"$1" "$2" &
read -r _
kill -KILL $!
wait`

// A Pooler is a PgBouncer in transaction mode, on a socket in its cluster's folder.
type Pooler struct {
	cluster *Cluster
	port    string
}

// Pooler starts one that ends with the test. It prepares no statements for its clients,
// whatever its version's default. Without PgBouncer it skips or fails the test as [New] does.
func (c *Cluster) Pooler(t testing.TB) *Pooler {
	t.Helper()
	bin, err := findPgBouncer()
	requireStarted(t, err)
	version, err := exec.Command(bin, "--version").Output()
	require.NoError(t, err)
	var major, minor int
	_, err = fmt.Sscanf(string(version), "PgBouncer %d.%d", &major, &minor)
	require.NoError(t, err)
	var unprepared string
	if major > 1 || minor >= 21 {
		unprepared = "max_prepared_statements = 0"
	}

	p := &Pooler{cluster: c, port: strconv.FormatInt(7000+c.poolers.Add(1), 10)}
	base := filepath.Join(c.host.dir, "pgbouncer"+p.port)
	for name, text := range map[string]string{
		base + ".ini":   fmt.Sprintf(poolerConfig, c.host.dir, c.port, p.port, base+".users", unprepared),
		base + ".users": `"` + Superuser + `" ""` + "\n",
	} {
		require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
		require.NoError(t, os.Chmod(name, 0o644)) // it may run as another user
	}
	log, err := os.Create(base + ".log")
	require.NoError(t, err)
	defer func() { _ = log.Close() }() // PgBouncer has its own copy

	cmd := c.host.prepare(exec.Command("/bin/sh", "-c", supervise, "sh", bin, base+".ini"))
	cmd.Stdout, cmd.Stderr = log, log
	lifeline, err := cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { require.NoError(t, errors.Join(lifeline.Close(), cmd.Wait())) })

	answers := func() bool { return execAt(t.Context(), p.redirect(c.URL("postgres")), "SELECT 1") == nil }
	if !assert.Eventually(t, answers, time.Minute, 10*time.Millisecond) {
		text, _ := os.ReadFile(log.Name()) // the test fails either way
		t.Fatalf("PgBouncer takes no connections:\n%s", text)
	}
	return p
}

// Database is [Cluster.Database] through the pooler, which by then has several connections to it.
func (p *Pooler) Database(t testing.TB) (url string) {
	t.Helper()
	url = p.redirect(p.cluster.Database(t))
	db := Open(t, url)
	for range 3 {
		tx, err := db.BeginTx(t.Context(), nil)
		require.NoError(t, err)
		defer func() { require.NoError(t, tx.Rollback()) }()
	}
	return url
}

func (p *Pooler) redirect(url string) string {
	return strings.Replace(url, "port="+p.cluster.port, "port="+p.port, 1)
}

func findPgBouncer() (string, error) {
	for _, name := range []string{"pgbouncer", "/usr/sbin/pgbouncer"} {
		if bin, err := exec.LookPath(name); err == nil {
			return bin, nil
		}
	}
	return "", errNoPgBouncer
}
