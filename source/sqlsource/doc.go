// Package sqlsource lets a [rowcache.Cache] mirror the tables of a SQLite or
// PostgreSQL database, through database/sql. It imports no driver.
//
// One [Source] serves every table of its database, each under its name in SQL.
// The first column of the primary key is the partition, the others are the row
// key, and the remaining columns are the value; a [Mapping] can say otherwise.
// Package typed reads the rows as structs, and can find them by other columns.
//
// The partition, the row key and the value are tuples of package [key], with an
// element for each column:
//
//	Element    SQLite   PostgreSQL
//	key.Null   NULL     NULL
//	int64      INTEGER  smallint, integer, bigint
//	float64    REAL     real, double precision (not in keys)
//	string     TEXT     text, varchar, char, citext, enums; any other type as its text (not in keys)
//	[]byte     BLOB     bytea
//	bool                boolean
//	time.Time           timestamptz, timestamp, date
//	[16]byte            uuid
//
// In SQLite, the stored value decides the type, whatever the column declares. So a
// date comes back as the text or number that is in the file.
//
// # Caveats
//
// A Source reads a table's definition when that is opened, unless a feed follows it. So
// open a new Source after a migration that changes types. Text in a row key is in
// byte order: see [Mapping.ByteOrder]. SQLite's snapshots outlast writes only in WAL
// mode. docs/sqlsource.md is the manual, and the rarer cases follow here.
//
// # Names and paths
//
// A row's address is its partition key and its row key. Its identity is its primary key, or else a unique index,
// by preference one on NOT NULL columns. If the identity does not determine the address in a path, the path's values
// also carry the identity, by which the cache finds a row that has moved.
//
// An access path has its own name, such as "users by email", which every method of a Source accepts. The plain name
// means the table's own mapping, with the columns of the first struct or raw table that used it. The same name with
// other columns gets a suffix, as in "users #3f09c2d1e4". A raw table whose mapping has no Value gets whatever columns
// the definition has.
//
// Both databases fold only the ASCII letters of a name. In PostgreSQL, Orders names the table "Orders" if there is one,
// and otherwise orders. Double quotes keep the case. Two spellings of one table are two paths to its rows, and a
// Mapping for either applies to both. A second name is refused if the cache would take it for another table: after a
// renaming, or if the table was created after Open and given to a cache before the Source had seen it. If a partitioned
// table and one of its table partitions are both open, a write to either empties the other.
//
// Text that has several spellings is folded in an address, and no other spelling can be put. To read it as it is
// stored, name the column in the value too. In SQLite, that applies to a partition column whose only index is NOCASE,
// and in a typed table also to a column that is declared NOCASE.
//
// A filter's values are sent as parameters, and NULL counts as a value. A column whose equal values can differ in their
// bytes, such as numeric, citext or NOCASE text, can be compared only with NULL. An index on (status, user_id) serves
// the partition user_id if the filter gives status one value. A partial index serves any filter that implies its WHERE,
// which may use IS [NOT] NULL, =, <> and [NOT] IN with text, integers and booleans, boolean columns, and AND.
//
// # Reads
//
// A bound may be a truncated tuple, or key.StartsWith(nil, "1990") on a date column. Each range becomes a few index
// searches, and a single key one. In a GetMany, a key that has a NULL takes its own query. If a type embeds the Source,
// the cache calls its Read for each key instead.
//
// A unique index lets several rows share a key that has a NULL. A cache cannot hold both, so to read or put that key is refused.
//
// # Writes through a cache
//
//   - A put to an address with no row may have the identity of another row. If that is in the same partition and
//     within the filter, it moves to the key. If not, the put is refused.
//   - If the database changes the address, as by rounding a time, the row is cached where it really is. A row that does
//     not meet the filter is stored, but is not in the path.
//   - A put does not write a generated column, a zero in a serial, identity or AUTOINCREMENT column of its value, or a
//     zero primary key that has a default. With such a zero in its address, where there is no row, it is refused.
//   - A delete through a path removes only rows within its filter. It needs no privilege to update, unless
//     it is the edit of an Update, which locks the row first.
//   - A trigger may skip a write, as in SQL. An Insert then returns an error.
//
// The cache stores only the rows that the database has reported under their locks. It forgets a range that was deleted,
// or a key at which a delete found no row, since another writer may be adding a row there.
//
// # SQLite
//
// An INTEGER PRIMARY KEY counts as the last column of every index, and as having a default. Without AUTOINCREMENT, 0 is
// an ordinary key. Keys sort as in SQLite: NULL, numbers, text, blobs. 1 and 1.0 are one key, and a typed table returns
// an error for a key that SQL would convert, such as "1" for an integer. Values keep the difference, but -0.0 reads as 0.0.
//
// If a statement changes more rows than its own, the Source takes those to be in any table that its triggers and foreign
// keys can reach. Where a trigger updates its own table, a put creates and drops a temporary trigger, to learn whether
// that has touched another row. On a table with a constraint marked ON CONFLICT REPLACE or IGNORE, the Source also
// overrides the OR clauses in the table's triggers.
//
// # PostgreSQL
//
// A time has whole microseconds. The clock of a timestamp is read as UTC, and a date is midnight UTC. The infinities are
// the first instants of the years 9,999,999 and −9,999,999, and 1 BC is the year 0. A real is a float64 that a float32
// holds, and -0 reads as 0. An unknown label of an enum finds no rows. A put may give any text that the type accepts:
// "1.5" in a numeric(5,2) reads back as "1.50". The text of a value is what the server prints under these settings, which
// each query applies as its columns need them, for its own transaction only:
//
//	DateStyle           ISO, MDY    bytea_output           hex
//	TimeZone            UTC         lc_monetary            C
//	IntervalStyle       postgres    search_path            pg_catalog
//	extra_float_digits  1           quote_all_identifiers  off
//
// The Source keeps no state in a session. Behind a pooler, a driver that keeps prepared statements there fails with SQLSTATE
// 42P05 or 26000. pgx's modes cache_describe, exec and simple_protocol keep none. The Source learns lower() from the server, once
// for each collation. A program that opens many tables gets all their definitions from one statement, so a table may
// open with one that is ten seconds old.
//
// A partition needs a B-tree or hash index, with a deterministic collation, and the default or text_pattern_ops operator
// class. The statement that an error suggests uses CONCURRENTLY, except on a partitioned table, where it blocks writes.
// An index on (user_id, created_at) saves the sort for the key (created_at, id), in either direction. Text needs an index
// in byte order for that, and no index will do for char(n), citext or an enum.
//
// A page of rows is one query, and has the same rows at any default isolation level. Each query checks for row security.
// A write starts again if another writer has inserted its key meanwhile. If its context ends during the commit, it waits
// five more seconds for the outcome. A delete takes about one round trip. A put takes two, and one more to find the row by
// its identity. Reading the row back takes one after an AFTER trigger, and two if a column's text needs other settings than
// the session has. A trigger, rule or foreign key action takes two more: the write runs the deferred triggers, and then
// reads its own locks and counts of changed rows. With track_counts off, each table that it has locked counts as changed.
package sqlsource
