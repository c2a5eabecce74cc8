package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

func testdata(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	return string(text)
}

func sqliteTickets(t *testing.T) string { return makeDatabase(t, "app.db", testdata(t, "sqlite.sql")) }

func postgresIssues(t *testing.T) string {
	url := postgres.Cluster(t).Database(t)
	pgtest.Open(t, url, testdata(t, "postgres.sql"))
	return url
}

func pathsOf(t *testing.T, db, table string, flags ...string) (list pathList) {
	t.Helper()
	o := shoal(t.Context(), nil, append([]string{"--db", db, "--table", table, "--paths", "--json"}, flags...)...)
	require.Equal(t, exitOK, o.code, o.stderr)
	require.NoError(t, json.Unmarshal([]byte(o.stdout), &list))
	return list
}

// checkList takes the flags of each path, and part of the reason for each index that has a limit.
func checkList(t *testing.T, db, table string, want []string, limits map[string]string) {
	list := pathsOf(t, db, table)
	var got []string
	for _, p := range list.Paths {
		got = append(got, shellLine(p.Flags))
		if p.Where != "" || len(p.Partition) == 0 {
			assert.Equal(t, p.String(), pathsOf(t, db, table, p.Flags...).Paths[0].String())
		}
	}
	assert.ElementsMatch(t, want, got)
	require.Len(t, list.Limits, len(limits), list.Limits)
	for _, l := range list.Limits {
		require.Contains(t, limits, l.Index)
		assert.Contains(t, fmt.Sprint(l.Unusable, ": ", l.Reason), limits[l.Index])
	}
}

func TestPathsOfASQLiteTable(t *testing.T) {
	checkList(t, sqliteTickets(t), "TICKETS", []string{
		"--by email", "--by 'lower(slug)'", "--by user_id --order 'created_at desc'", "--by user_id,created_at",
		"--by user_id --order due,id", "--by user_id,due", "--order created_at", "--by created_at",
		`--by user_id --where "status <> 'it''s done' AND seen IS NULL"`, "--by status --where urgent",
		"--by loose --order score", "--by loose,score", "--by token",
	}, map[string]string{
		"by_token": "false: it has an expression", "by_length": "true: it has an expression",
		"costly": "true: it has only the rows WHERE price > 10", "trimmed": `true: column "slug" is indexed with collation "RTRIM"`,
	})
}

func TestPathsOfAPostgresTable(t *testing.T) {
	checkList(t, postgresIssues(t), "Public.Issues", []string{
		"--by ref", "--by 'lower(slug)'", "--by user_id --order 'created_at desc'", "--by user_id,created_at",
		"--by user_id --order due,id", "--by user_id,due", "--order created_at", "--by created_at",
		"--by status --order code", "--by status,code", "--by token", "--by twice",
		`--by user_id --where "((status <> 'done'::state) AND (due IS NOT NULL))"`,
		`--by slug --where "(urgent AND (user_id = ANY (ARRAY[(1)::bigint, ('-2'::integer)::bigint])))"`,
	}, map[string]string{
		"by_twice": `false: column "price": its type is numeric`, "by_length": "true: it has an expression", "in_body": "true: its method is gin",
		"costly": "true: it has only the rows WHERE", "by_score": `true: column "score": its type is real`,
	})
}

func TestRunsByAPath(t *testing.T) {
	file := sqliteTickets(t)
	url := postgresIssues(t)
	for _, c := range []struct {
		db, table, flags string
		rows, partitions int64
	}{
		{file, "tickets", "--by user_id --order due", 4, 2}, // unique, but two rows have NULL
		{file, "tickets", "--by email", 2, 2},
		{file, "tickets", "--order created_at", 4, 1},
		{file, "tickets", "--by status --where urgent=1", 1, 1},
		{url, "issues", "--by user_id --order created_at --where status='open'", 2, 2},
	} {
		r := shoal(t.Context(), nil, append([]string{"--db", c.db, "--table", c.table, "--json"}, strings.Fields(c.flags)...)...).report(t, exitOK)
		assert.Equal(t, [2]int64{c.rows, c.partitions}, [2]int64{r.Rows, r.Partitions}, c.flags)
		assert.Positive(t, r.Check.Gets, c.flags)
		assert.Empty(t, r.OtherPaths)
	}
}

func TestFlagsOfOddColumnsNameTheSamePath(t *testing.T) {
	db := sqliteTickets(t)
	list := pathsOf(t, db, "type")
	require.Len(t, list.Paths, 6)
	for _, p := range list.Paths {
		chosen := pathsOf(t, db, "type", p.Flags...).Paths
		p.Index = ""
		assert.Equal(t, []pathReport{p}, chosen)
	}
	assert.Equal(t, []indexLimit{{"four", `no struct tag can name the column "a,b;c"`, true}}, list.Limits)
}

// goRun builds as this test was built, so that the packages it needs are compiled already.
func goRun(t *testing.T, args ...string) *exec.Cmd {
	host, err := exec.CommandContext(t.Context(), "go", "env", "GOHOSTARCH").Output()
	if err != nil || strings.TrimSpace(string(host)) != runtime.GOARCH {
		t.Skip("no Go toolchain for this architecture")
	}
	flags := []string{"run", "-gcflags=-N -l -dwarf=false", "-ldflags=-s -w"} // optimizing each table's instance of package typed is slow
	info, _ := debug.ReadBuildInfo()
	for _, s := range info.Settings {
		if s.Key == "-race" || s.Key == "-tags" || s.Key == "-trimpath" {
			flags = append(flags, s.Key+"="+s.Value)
		}
	}
	return exec.CommandContext(t.Context(), "go", append(flags, args...)...)
}

func TestThePrintedCodeRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles a program")
	}
	file := sqliteTickets(t)
	url := postgresIssues(t)
	dir := t.TempDir()
	save := func(name string, content []byte) (path string) {
		path = filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, content, 0o600))
		return path
	}
	// In an overlay the files have the same names at each run, so Go's build cache has the program.
	overlay := map[string]string{}
	partitions := map[string][]string{}
	for _, c := range []struct{ db, table, name string }{
		{file, "tickets", "Tickets"}, {file, "type", "Type"}, {url, "issues", "Issues"}, {url, `APP."Func"`, "AppFunc"},
	} {
		printed := shoal(t.Context(), nil, "--db", c.db, "--table", c.table, "--paths")
		require.Equal(t, exitOK, printed.code, printed.stderr)
		code := strings.Replace(printed.stdout, "\npackage store\n", "\npackage main\n", 1)
		overlay[filepath.Join("testdata", "service", c.name+".go")] = save(c.name, []byte(code))
		list := pathsOf(t, c.db, c.table)
		partitions[c.name+".Table"] = list.Primary.Partition
		for _, p := range list.Paths {
			partitions[c.name+"."+p.Field] = p.Partition
		}
	}

	input, err := json.Marshal(partitions)
	require.NoError(t, err)
	replacements, err := json.Marshal(map[string]any{"Replace": overlay})
	require.NoError(t, err)
	service := goRun(t, "-overlay", save("overlay.json", replacements), "./testdata/service", file, url)
	service.Stdin = bytes.NewReader(input)
	output, err := service.CombinedOutput()
	require.NoError(t, err, "%s", output)
	assert.Equal(t, testdata(t, "service/output.txt"), string(output))
}

func TestAnOrdinaryTableIsToldOfPaths(t *testing.T) {
	db := makeDatabase(t, "app.db", `CREATE TABLE bare (id INTEGER PRIMARY KEY, v);
		CREATE TABLE t (id INTEGER PRIMARY KEY, code UNIQUE, owner); CREATE INDEX i ON t (owner);`+
		upTo60+"INSERT INTO t SELECT i, i, nullif(i % 4, 0) FROM n")
	text := func(args ...string) string {
		o := shoal(t.Context(), nil, append([]string{"--db", db}, args...)...)
		require.Equal(t, exitOK, o.code, o.stderr)
		assertFits(t, o.stdout)
		return strings.Join(strings.Fields(o.stdout), " ")
	}
	assert.Regexp(t, `"latest 50" reads one\. .* allow 2 more access paths\. Add --paths .* --by owner$`, text("--table=t"))
	assert.Contains(t, text("--table=bare"), "An index on other columns would allow an access path")
	assert.Contains(t, text("--table=T", "--by=OWNER", "--order=Code DESC"),
		"45 rows in 3 partitions Path rows by owner, in the order of code desc, id desc")
}

func TestBadPaths(t *testing.T) {
	db := sqliteTickets(t)
	for want, flags := range map[string][]string{
		`no column "user"; the columns are "id", "user_id"`:      {"--by", "user"},
		`no index begins with ("due"); this would serve: CREATE`: {"--by", "due", "--paths"},
		`column "user_id" is named twice`:                        {"--by", "user_id", "--order", "USER_ID"},
		`use --order 'user_id desc'`:                             {"--by", "user_id desc"},
		`--by "user_id," lacks a column`:                         {"--by", "user_id,"},
		`has a quote that does not close`:                        {"--order", `"id`},
		`--where is empty`:                                       {"--where", " "},
		`a filter can only compare columns`:                      {"--by", "user_id", "--where", "urgent; DROP TABLE tickets"},
		`--by looks like a connection string`:                    {"--by", "postgres://me:secret@host/db"},
	} {
		shoal(t.Context(), nil, append([]string{"--db", db, "--table", "tickets"}, flags...)...).assertRefused(t, want)
	}
	shoal(t.Context(), nil, "--paths").assertRefused(t, "--paths needs --db")
}
