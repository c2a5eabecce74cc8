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
// while the feed is down. [Cache.Stats] says what becomes of each statement, and why. The immutable
// functions of citext, hstore, ltree, pg_trgm, fuzzystrmatch and intarray count as built in.
// docs/queries.md has the setup and the main limits.
//
// # Keys
//
// A result depends on the rows that the statement's equalities select. Its first miss finds their keys
// with a second query. Later misses take them from the log, if the tables have primary keys and the result
// joins no other rows than before. A partial index serves the second query if it tests for NULL, a boolean
// or an enum's value. REPLICA IDENTITY FULL is not needed, but spares a result from listing each row.
//
// A result depends on whole tables instead if:
//
//   - The only equality is on the result of a window or a recursive CTE.
//   - The only equality is with a constant, in a subquery by which the statement sorts or groups.
//   - The only equality is with a constant, the database is not in UTF8, and the statement has a name beyond ASCII.
//   - The statement has more than 64 tables, or a table would have more than 64 sets of key columns.
//   - The result has had more than 4,096 keys and rows. That lasts for up to an hour.
//
// A result may also be dropped if some tens of thousands of keys change between two hits on it.
//
// # DDL
//
// A new or changed table, view, function, type, role or privilege drops all results. A change to a table's
// columns drops at least that table's. REFRESH MATERIALIZED VIEW drops nothing. Another program's new object
// that hides one of the same name may take up to a second to count, even for a read of your own write.
//
// # The server's log
//
// Unless the role may set log_min_messages, each analysis logs a statement and its query tree. The statement's
// constants are replaced, but for the positions of columns and the lengths of types. The tree has the
// definitions of the views and policies that apply, with their constants.
//
// # Costs
//
// To learn whether a statement has written, the cache sends a short query after it, which pg_stat_activity
// then shows as the connection's last. It cannot after COPY or the simple protocol. Then even a SELECT waits
// for the feed, and for a check of the catalog, whose time grows with the number of tables. While the feed
// takes longer than 25 ms, writes do not wait for it, and reads go to the database until it has them.
//
// A miss also looks at the catalog, before its statement and after. If the connection had to read the statement's
// objects from the catalog, as a new one has to, and somebody committed meanwhile, the result is kept for only a second.
//
// If a miss or an analysis runs into statement_timeout or lock_timeout before the statement has begun to run, the
// statement is sent again as it is. So a read of a locked table may wait for the timeout more than once. If the server's
// messages are not in English, the same goes for pg_cancel_backend, which then looks like a timeout.
//
// An analysis takes the server some milliseconds, and its read waits for a check of the catalog. Each cached
// statement takes three prepared statements on each connection, of some tens of KiB each.
//
// Outside [Options.Memory], the Go heap has up to 2 MiB of statements, 16 MiB of their analyses, and about
// 8 MiB of fixed tables. Past those bounds, the least used statements and analyses are forgotten.
//
// A result that is too large streams through, and is tried again after a minute. A statement whose results
// are seldom reused, for what their keys cost to find, stops being cached for 10 seconds. That time doubles,
// up to about 5 minutes, while the results stay unused.
package querycache
