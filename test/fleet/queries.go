package main

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/querycache"
)

// A cachedPool is plain SQL with a query cache beneath it, which has a feed of its own.
type cachedPool struct {
	*pgxpool.Pool
	queries *querycache.Cache
	written int64 // to the last note
}

// openCachedPool returns one that is never closed: the slot must go with the process.
func openCachedPool(ctx context.Context, url string) (p cachedPool, _ error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return p, err
	}
	if p.queries, err = querycache.Attach(ctx, config, querycache.Options{Publication: publication, Memory: budget / 2, MaxLag: maxLag}); err != nil {
		return p, err
	}
	p.Pool, err = pgxpool.NewWithConfig(ctx, config)
	return p, err
}

func (p *cachedPool) number(ctx context.Context, sql string, args ...any) (n int64, err error) {
	err = p.QueryRow(ctx, sql, args...).Scan(&n)
	return n, err
}

// warm reads often enough for a result to be stored, and for its statement to be worth caching. It reports
// whether the statement has ever had a hit, and the feed is following.
func (p *cachedPool) warm(ctx context.Context, sql string, args ...any) (cached bool, _ error) {
	for range 4 {
		if _, err := p.number(ctx, sql, args...); err != nil {
			return false, err
		}
	}
	stats := p.queries.Stats()
	for _, s := range stats.Statements {
		cached = cached || s.Text == sql && s.Hits > 0
	}
	return cached && stats.Suspension == "", nil
}

// growingResults only ever grow. They read rows that move between keys, a partitioned table through a join,
// rows that get new ids, and a table that is migrated.
var growingResults = []struct {
	sql  string
	args func() []any
}{
	{"SELECT sum(version) FROM accounts WHERE branch = ANY($1)", func() []any { return []any{consecutive(pick(banks)*branches, branches)} }},
	{"SELECT max(seq) FROM channels c JOIN messages m ON m.channel = c.id WHERE c.id = $1", func() []any { return []any{pick(channels)} }},
	{"SELECT sum(version) FROM tasks WHERE slot = ANY($1)", func() []any { return []any{consecutive(pick(teams)*slots, slots)} }},
	{"SELECT version FROM profiles WHERE id = $1", func() []any { return []any{pick(profiles)} }},
}

func consecutive(first, n int) (numbers []int) {
	for i := range n {
		numbers = append(numbers, first+i)
	}
	return numbers
}

func (in *instance) checkResultAfterSync(ctx context.Context) error {
	result := growingResults[rand.N(len(growingResults))]
	args := result.args()
	cached, err := in.pool.warm(ctx, result.sql, args...)
	if err != nil {
		return err
	}
	committed, err := in.pool.number(querycache.Bypass(ctx), result.sql, args...)
	if err = errors.Join(err, in.pool.queries.Sync(ctx)); err != nil {
		return err
	}
	got, err := in.pool.number(ctx, result.sql, args...)
	if err == nil {
		in.tally.Score(freshResult, cached, got >= committed, "%s with %v gives %d, after %d", result.sql, args, got, committed)
	}
	return err
}

func (in *instance) checkOwnResult(ctx context.Context) error {
	const (
		read  = "SELECT coalesce(max(n), $2) FROM notes WHERE owner = $1"
		write = "INSERT INTO notes VALUES ($1, 0, $2) ON CONFLICT (owner, id) DO UPDATE SET n = greatest(notes.n, $2)"
	)
	p, owner := &in.pool, -in.id
	cached, err := p.warm(ctx, read, owner, 0)
	if err != nil {
		return err
	}
	p.written++
	if _, err := p.Exec(ctx, write, owner, p.written); err != nil {
		return err
	}
	got, err := p.number(ctx, read, owner, 0)
	if err == nil {
		in.tally.Score(ownResult, cached, got == p.written, "wrote %d and read %d", p.written, got)
	}
	return err
}
