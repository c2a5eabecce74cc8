package sqlite

import (
	"database/sql"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/internal/sqltable"
)

func TestStatementsArePreparedOnceAndBounded(t *testing.T) {
	db, err := sql.Open("sqlite", ":memory:")
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	s := &statements{conn: db, prepared: map[string]*sql.Stmt{}}
	ask := func(n int) {
		var got int
		require.NoError(t, sqltable.ScanRow(t.Context(), s, fmt.Sprint("SELECT ", n), &got))
		require.Equal(t, n, got)
	}
	ask(0)
	first := s.prepared["SELECT 0"]
	for n := range maxPrepared + 5 {
		ask(n)
	}
	assert.Same(t, first, s.prepared["SELECT 0"])
	assert.Len(t, s.prepared, maxPrepared)

	require.NoError(t, s.Close())
	ask(1)
	assert.Empty(t, s.prepared)
}
