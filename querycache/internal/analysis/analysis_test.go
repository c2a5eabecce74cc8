package analysis

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/test/pgtest"
)

var postgres pgtest.Shared

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

// A sample is a statement, its summary, and what the server has said of it.
type sample struct {
	sql, summary string
	tree         string
	facts        Facts
}

func samples(t testing.TB) []sample {
	const both = "public.a by owner; public.b by a_id"
	all := []sample{
		{sql: `SELECT * FROM a WHERE id = $1`, summary: "public.a by id"},
		{sql: `SELECT id FROM a WHERE lower(name) = lower($1) OR false`, summary: "public.a by table"},
		{sql: `SELECT id FROM a WHERE lower(name) = 'x' AND owner IN (1, $1)`, summary: "public.a by name, owner"},
		{sql: `SELECT count(*) FROM a LEFT JOIN b ON a_id = a.id WHERE owner = ANY($1) GROUP BY a.id`, summary: both},
		{sql: `SELECT 1 FROM a FULL JOIN b USING (id) WHERE id = $1`, summary: "public.a by table; public.b by table"},
		{sql: `SELECT 1 FROM (a JOIN b USING (id)) j WHERE j.id = $1`, summary: "public.a by id; public.b by id"},
		{sql: `WITH c AS (SELECT * FROM a) SELECT 1 FROM b WHERE a_id IN (SELECT id FROM c WHERE owner = $1)`, summary: both},
		{sql: `SELECT 1 FROM b WHERE EXISTS (SELECT FROM a WHERE a.id = a_id AND owner = $1)`, summary: both},
		{sql: `SELECT 1 FROM (SELECT owner FROM a UNION SELECT a_id FROM b) u WHERE owner = $1`, summary: both},
		{sql: `WITH RECURSIVE r AS (SELECT id FROM a WHERE id = $1 UNION SELECT b.id FROM b JOIN r ON a_id = r.id) TABLE r`, summary: "public.a by id; public.b by table"},
	}
	config, err := pgx.ParseConfig(postgres.Cluster(t).Database(t))
	require.NoError(t, err)
	var printed string
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { printed = n.Detail }
	conn, err := pgx.ConnectConfig(t.Context(), config)
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	_, err = conn.Exec(t.Context(), `CREATE TABLE a (id int PRIMARY KEY, owner bigint, name text); CREATE TABLE b (id int PRIMARY KEY, a_id int);
		SET debug_pretty_print = off; SET debug_print_rewritten = on; SET client_min_messages = log; SET log_min_messages = fatal; SET jit = off`)
	require.NoError(t, err)
	for i := range all {
		s := &all[i]
		_, err := conn.Prepare(t.Context(), "", sqltext.Mask(s.sql).Text)
		require.NoError(t, err, s.sql)
		s.tree = printed
		statement, err := Read(sqltext.Mask(s.sql), s.tree)
		require.NoError(t, err, s.sql)
		require.NoError(t, conn.QueryRow(t.Context(), statement.FactsSQL()).Scan(&s.facts))
	}
	return all
}

// analyse returns false if the statement is refused.
func (s sample) analyse(tree string) (_ *Statement, d Dependencies, ok bool) {
	statement, err := Read(sqltext.Mask(s.sql), tree)
	if err != nil || statement.Check(&s.facts).Refusal != "" {
		return nil, d, false
	}
	streamed := map[OID]Streamed{}
	for _, oid := range statement.Tables {
		streamed[oid] = Streamed{Columns: []string{"id", "owner", "name", "a_id"}, Identity: []string{"id"}}
	}
	return statement, statement.Narrow(&s.facts, streamed), true
}

func TestSummaries(t *testing.T) {
	for _, s := range samples(t) {
		_, d, ok := s.analyse(s.tree)
		require.True(t, ok, s.sql)
		assert.Equal(t, s.summary, d.Summary, s.sql)

		_, _, ok = s.analyse(strings.Replace(s.tree, "{FROMEXPR", "{NOVELEXPR", 1))
		assert.False(t, ok, "a node of a later version")
	}
}

var fieldValue = regexp.MustCompile(`:\w+\s+([^\s(){}]+)`)

// mutate gives some fields other values. Each edit is three bytes: two choose a field, and one a value.
func mutate(tree string, edits []byte) string {
	for edit := range slices.Chunk(edits[:min(len(edits)/3, 16)*3], 3) {
		fields := fieldValue.FindAllStringSubmatchIndex(tree, -1)
		field := fields[(int(edit[0])<<8|int(edit[1]))%len(fields)]
		value := strconv.Itoa(int(edit[2]%12) - 1)
		if edit[2] >= 192 {
			value = []string{"<>", "true", "false", "()"}[edit[2]%4]
		}
		tree = tree[:field[2]] + value + tree[field[3]:]
	}
	return tree
}

// checkTree requires that a tree is refused, or else that a change to each of its tables can drop its results.
func (s sample) checkTree(t *testing.T, tree string) {
	statement, d, ok := s.analyse(tree)
	if !ok {
		return
	}
	for _, oid := range statement.Tables {
		leaves := func(l keys.Limit) bool {
			return l.Table == oid && slices.ContainsFunc(l.Keys(), func(k *keys.Key) bool { return k.Rows == keys.BothRows })
		}
		require.True(t, slices.Contains(d.Whole, oid) || slices.ContainsFunc(d.Limits, leaves), tree)
	}
	require.Equal(t, len(d.Limits) == 0, d.Companion == "")
}

// A column of a join is made to stand for itself, among others.
func TestReferencesThatGoRoundEnd(t *testing.T) {
	for _, s := range samples(t) {
		for entry := range 5 {
			s.checkTree(t, regexp.MustCompile(`:varno\s+\d+`).ReplaceAllString(s.tree, ":varno "+strconv.Itoa(entry)))
		}
	}
}

func FuzzMutatedTrees(f *testing.F) {
	all := samples(f)
	for i := range all {
		f.Add(uint8(i), []byte{0, 200, 3})
	}
	f.Fuzz(func(t *testing.T, which uint8, edits []byte) {
		s := all[int(which)%len(all)]
		s.checkTree(t, mutate(s.tree, edits))
	})
}
