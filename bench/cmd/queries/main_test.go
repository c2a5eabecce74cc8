package main

import (
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

func open(t *testing.T) *setup {
	s := &setup{options: options{tenants: 4, turn: 5 * time.Millisecond}}
	t.Cleanup(s.close)
	err := s.open(t.Context())
	if (errors.Is(err, exec.ErrNotFound) || errors.Is(err, pgtest.ErrNoBinaries)) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	require.NoError(t, err)
	return s
}

// A contestant that missed an invalidation would be faster than it should be.
func TestBothCachesAnswerAsTheirDatabases(t *testing.T) {
	s := open(t)
	ctx := t.Context()
	r := rand.New(rand.NewPCG(1, 1))
	got, want := newResult(), newResult()
	for c, database := range map[contestant]pooled{s.cached: s.cached, s.aside: s.aside.database} {
		for range 60 {
			require.NoError(t, c.write(ctx, 1, randomWrite(r, 1)))
			for i, statement := range statements {
				require.NoError(t, c.read(ctx, i, 1, got))
				require.NoError(t, database.read(querycache.Bypass(ctx), i, 1, want))
				require.Equal(t, want.encode(), got.encode(), statement.name)
				require.NotEqual(t, newResult().encode(), got.encode(), "%s finds nothing", statement.name)
			}
		}
	}
}

func TestTheReportHasEachRow(t *testing.T) {
	report, err := open(t).report(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 2+11+2+len(statements), strings.Count(report, "\n|"), report)
	assert.Contains(t, report, "| api_keys by token; users by id |")
	assert.Contains(t, report, "| Not cached: it calls now")
	assert.NotContains(t, report, "Not cached:  |")
}
