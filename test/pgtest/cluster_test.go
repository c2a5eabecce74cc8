//go:build unix

package pgtest

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

func TestClusterKeepsItsDataAndAddressAcrossRestarts(t *testing.T) {
	c := New(t, Options{Settings: map[string]string{"cluster_name": `it's \ mine`}})
	url := c.Database(t)
	ask := func(query string) (answer string) {
		require.NoError(t, Open(t, url).QueryRow(query).Scan(&answer))
		return answer
	}
	Open(t, url, "CREATE TABLE t AS SELECT 7 AS n")
	Open(t, c.Database(t), "CREATE TABLE t()")
	require.Equal(t, "logical", ask("SHOW wal_level"))
	require.Equal(t, `it's \ mine`, ask("SHOW cluster_name"))

	for _, stop := range []func(){c.Stop, c.Crash} {
		stop()
		require.Error(t, Open(t, url).Ping())
		require.NoError(t, c.Restart(t.Context()))
		require.Equal(t, "7", ask("SELECT n FROM t"))
	}
	require.NoError(t, c.Close())
	require.NoDirExists(t, filepath.Dir(c.Socket()))
}

func TestKilledProcessLeavesNothing(t *testing.T) {
	const child = "PGTEST_CHILD"
	if os.Getenv(child) != "" {
		fmt.Println(New(t, Options{}).Socket())
		time.Sleep(time.Minute)
		return
	}
	_, err := findBinaries()
	requireStarted(t, err)
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), child+"=1")
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	socket := strings.TrimSpace(line)
	conn, err := net.Dial("unix", socket)
	require.NoError(t, err)
	// Wait until it is accepted. A server that accepts it while stopping waits a minute for its first message.
	request, err := new(pgproto3.SSLRequest).Encode(nil)
	require.NoError(t, err)
	_, err = conn.Write(request)
	require.NoError(t, err)
	_, err = conn.Read(make([]byte, 1))
	require.NoError(t, err)

	require.NoError(t, cmd.Process.Kill())
	require.Error(t, cmd.Wait())
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(45*time.Second)))
	_, err = conn.Read(make([]byte, 1))
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded, "the server still runs")
	require.NoError(t, conn.Close())
	require.Eventually(t, func() bool {
		_, err := os.Stat(filepath.Dir(socket))
		return os.IsNotExist(err)
	}, time.Minute, 20*time.Millisecond)
}

// A fate records how a test would have ended.
type fate struct {
	testing.TB
	skipped, failed bool
}

func (f *fate) Skip(...any) {
	f.skipped = true
	runtime.Goexit()
}
func (f *fate) FailNow() {
	f.failed = true
	runtime.Goexit()
}
func (f *fate) Errorf(string, ...any) {}

func TestMissingBinariesSkipExceptInCI(t *testing.T) {
	for ci, want := range map[string]fate{"": {t, true, false}, "true": {t, false, true}} {
		t.Setenv("CI", ci)
		for _, missing := range []error{ErrNoBinaries, errNoPgBouncer} {
			got := fate{TB: t}
			var test sync.WaitGroup
			test.Go(func() { requireStarted(&got, fmt.Errorf("pgtest: %w", missing)) })
			test.Wait()
			require.True(t, want == got, "CI=%s: %v", ci, missing)
		}
	}
}

func TestChosenBinariesAreNeverReplaced(t *testing.T) {
	t.Setenv(binVariable, t.TempDir())
	_, err := Start(t.Context(), Options{})
	require.ErrorContains(t, err, binVariable)
	require.NotErrorIs(t, err, ErrNoBinaries, "that would skip the tests")
}

func TestAnotherVersionIsRefused(t *testing.T) {
	_, err := findBinaries()
	requireStarted(t, err)
	t.Setenv(versionVariable, "1")
	_, err = Start(t.Context(), Options{})
	require.ErrorContains(t, err, versionVariable+" asks for 1")
}
