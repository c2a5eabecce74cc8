// Package querycache caches the results of the SQL that a service already runs on PostgreSQL.
//
//	config, err := pgxpool.ParseConfig(url)
//	queries, err := querycache.Attach(ctx, config, querycache.Options{Publication: "shoal"})
//	pool, err := pgxpool.NewWithConfig(ctx, config)
//
// It lies beneath pgx, and replays the server's own bytes. So sqlc, GORM and database/sql work on the pool as
// before, and no value is converted. The database's log tells it which results to drop.
//
// Each answer is one that the database could have sent at most [Options.MaxLag] ago. A write through the
// pool shows to every read that begins after it has returned, and any other after [Cache.Sync].
//
// Reads inside a transaction or a batch, or by the simple protocol, go to the database. So does a statement
// that reads the clock, calls a function of yours or is subject to row security, and so does everything
// while the feed is down. [Cache.Stats] says what becomes of each statement, and why.
package querycache
