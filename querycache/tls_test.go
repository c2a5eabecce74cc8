package querycache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

func TestTLSWithChannelBinding(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{TCP: true})
	s := &service{T: t, ctx: t.Context(), url: cluster.URL("postgres")}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(tracker, `CREATE ROLE `+pgtest.PasswordRole+`; CREATE ROLE app LOGIN REPLICATION PASSWORD 'secret' IN ROLE `+pgtest.PasswordRole+`;
		GRANT SELECT, DELETE ON tasks TO app`)
	url := cluster.TCPURL("postgres", "verify-full") + "&user=app&channel_binding=require&password="
	_, err := querycache.Attach(s.ctx, s.config(url+"wrong"), querycache.Options{Publication: "shoal"})
	assert.ErrorContains(t, err, "28P01")

	s.attach(s.config(url+"secret"), querycache.Options{})
	s.warm(countTasks, 10)
	s.exec(`DELETE FROM tasks WHERE id = $1`, 100)
	assert.False(t, s.read(countTasks, 10))
	s.warm(`SELECT repeat(title, 10000) FROM tasks WHERE project_id = $1`, 10) // many TLS records
	assert.Equal(t, "true", s.value(s.other, `SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'app'`))
}
