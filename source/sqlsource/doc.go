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
// mode. docs/sqlsource.md has the rest.
package sqlsource
