// Package sqlsource lets a [rowcache.Cache] mirror the tables of a SQLite
// database, through database/sql. It imports no driver.
//
// One [Source] serves every table of its database, each under its name in SQL.
// The first column of the primary key is the partition, the others are the row
// key, and the remaining columns are the value; a [Mapping] can say otherwise.
// All three are tuples of package [key], with an element for each column:
//
//	NULL     key.Null
//	INTEGER  int64
//	REAL     float64
//	TEXT     string
//	BLOB     []byte
//
// What SQLite stored decides the type, not what the column declares. A date is
// therefore the text or number that it is in the file, and never a time.Time.
//
// Caveats: a table's definition is read once, so open a new Source after a
// migration. A write that would not read back byte for byte is refused.
// Snapshots outlast writes only in WAL mode. docs/sqlsource.md has the rest.
package sqlsource
