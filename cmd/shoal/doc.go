// Shoal shows what the row cache would do for a table. It runs one workload
// without the cache and then with it, prints the figures of both, and compares
// the cache's answers with the database.
//
// Usage:
//
//	shoal [--db FILE|URL --table NAME] [--memory 64MiB] [--duration 12s] [--policy adaptive] [--json]
//	shoal --db FILE|URL --table NAME [--by COLUMNS] [--order COLUMNS] [--where SQL]
//	shoal --db FILE|URL --table NAME --paths
//
// The second form reads by an access path. The third lists the paths that the
// table's indexes allow, with the Go code that opens them.
//
// With no --db it makes a temporary database of chat messages. A user's SQLite
// file or PostgreSQL database is only read. docs/command.md is the manual, and
// the details follow here.
//
// # Flags
//
// Table and column names match in any letter case that the database would match. In --by and --order, put
// a name in double quotes if it has a comma or a quote, or ends in the word asc or desc. With --order and no
// --by, the whole table is one partition. If no index begins with the columns of --by, the error has the
// statement that makes one.
//
// --where compares columns with text, integers and booleans, by IS [NOT] NULL, =, <> and [NOT] IN, joined by AND.
//
// --memory is at least 1MiB, as in 1.5GiB, 500MB (powers of 1,000) or plain bytes. Each run warms up for a
// twelfth of --duration and is measured for a third, and the check under load takes a sixth.
//
// The report goes to standard output, and progress and errors to standard error. An interrupt removes the
// temporary files. Note that "go run" turns every exit status but 0 into 1.
//
// # Paths
//
// An index allows these paths:
//
//	(a, b)             by a in the order of b; by a and b
//	(a, b DESC)        the same, with b descending
//	(lower(a))         by a in any letter case
//	(a) WHERE …        by a with that filter, if --where can express it
//	(a time, …)        also all rows in that order
//
// Where a path's columns are not unique, the primary key ends its order. The list gives the reason for each
// index that allows no path, or is used only in part: another expression, another filter, a column such as
// PostgreSQL's numeric or real, or a method such as GIN.
//
// In the Go code, a path whose order is not that of ORDER BY gets ByteOrder, and a column that allows NULL gets
// a pointer. On PostgreSQL, a uuid and any type with no Go equivalent is a string. On SQLite, a field's type
// follows the column's values, or those of about 200,000 random rows. Mixed values make it any. It is a
// time.Time if all values are in one form that a db tag can write.
//
// # The measurement
//
// One worker for each core, at least 4 and at most 16, issues operations without a pause. The Zipf skew has
// the exponent 1. The latest rows of a partition are those with the highest values in the first column of its
// order. On an access path, the rows that have NULL in a column of --by are left out.
//
// Both runs start from the same rows, and use prepared statements and SQLite's default page cache. The faster
// run gets further in the sequence. The temporary database is in WAL mode without fsync. It is about one and a
// half times the budget, up to about 630 MiB, and takes twice that in the system's temporary directory.
//
// Latencies are right to within 1%, and include any wait for a core. The gain is p50 without the cache over p50
// with it. Each partition of a snapshot read counts as a scan, and a scan with several unknown gaps can take
// more than one read of the source. Counts leave out the warm-up and the check.
//
// Of a table with too many partitions, the sample has 20,000 at random, or 1,000,000 if each is one row. If those
// have too many rows, it has an equal share of each: its latest rows, and up to as many drawn from the older ones.
// Each of these draws scans the table or an index twice, and differs from one invocation to the next. Of a
// PostgreSQL table above 1 GiB, a scan reads only 1 GiB of random pages, which favours large partitions.
//
// # The check
//
// After the measurement, the workload runs again beside a checker. Once it has stopped, the checker does 100 more
// rounds, or five seconds of them. A round compares a get, an absent key, the latest 50 rows, a random range and
// a snapshot with the database. The checker holds off writes to those partitions, so exactly one answer is
// right. The report shows the first three wrong answers.
//
// The command uses no feed. If the SQLite file changes during the run, or the PostgreSQL server takes a write to
// any table, the report notes it. If the change made a read fail, there is no report.
//
// # A SQLite file
//
// The file is opened read-only, and may lie in a read-only directory. To make a copy to run on, use
// sqlite3 app.sqlite ".backup copy.sqlite".
//
//   - A file that is not in WAL mode is read with shared locks.
//   - One with -wal and -shm files is read through those. If their program exits during the run, they stay until
//     the database is next opened and closed.
//   - One in WAL mode with no log is read as immutable, so that no -wal or -shm file appears.
//   - One with a log and no -shm file is read from a temporary copy.
//
// # A PostgreSQL database
//
// The URL begins with postgres:// or postgresql://, and takes libpq's usual parameters. Write any @ but the one before
// the host as %40: a URL is refused if part of its password could pass for the user, host, port or name, which
// reports show. The table is named orders or app.orders.
//
// The command opens about two connections for each worker. Connecting times out after ten seconds unless
// connect_timeout says otherwise. Every session starts with default_transaction_read_only on, so connect to the
// server itself if a pooler refuses that parameter.
//
// # JSON
//
// A report has these fields:
//
//	database, database_bytes, table           what was read
//	path, other_paths[]                       the path that was read and, with no path flags, the others
//	rows, partitions, whole_table             what the workload drew on
//	read_only, workers, memory_bytes, policy  the settings
//	uncached, cached                          seconds, operations, ops_per_second, p50_ns, p99_ns;
//	                                          the last four also under kinds, for each kind that ran
//	cache                                     hit_ratio, get_hit_ratio, scan_hit_ratio (0 to 1),
//	                                          source_reads, source_reads_saved, evictions, bytes
//	cache.shards[]                            bytes, memory_bytes, rows, partitions
//	check                                     verdict (passed, failed or inconclusive), compared, under_load,
//	                                          gets, absent_keys, scans, snapshot_reads, differences,
//	                                          database_changed, and examples if it failed
//
// With --paths, the fields are these:
//
//	database, table   what was read
//	primary, paths[]  the path by the primary key, and the others
//	index_limits[]    index, reason, and unusable if the index allows no path at all
//	go                the Go file, without the list
//
// A path has the lists partition, key and descending. Where they apply, it also has where, flags (a list of
// arguments), index and go_field.
package main
