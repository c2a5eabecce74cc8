// Package typed gives the tables of a [rowcache.Cache] Go types.
//
// [NewMap] makes a key-value cache, with a loader if you give it one. [OpenSQL] maps
// the rows of a SQL table to a struct. [Open] opens any other table. [Table.At] reads
// tables through a snapshot, and [Table.In] writes to them in a [Batch].
//
// # Keys
//
// A partition or a key is an element of package key: a number, string, []byte, bool,
// time.Time or array of bytes, or a type defined as one. A pointer to one, or its
// sql.Null, may be null, which sorts first. A struct of these is a tuple, which sorts
// by its fields in their order; a field tagged `key:"desc"` sorts descending. struct{}
// is the key of a partition that has just one row.
//
// # Values
//
// Values are stored as bytes, by way of a [Codec]. So every read returns a copy that
// the caller owns. A hit allocates only what the value points to, and with
// [Table.GetInto] a codec can reuse that.
//
// # Caveats
//
// The cache does not know a table's types. If a name is opened with other types than
// its rows were written with, reads fail to decode them, or take them for other values.
//
// A time in a key stands for its instant, and comes back in UTC.
package typed
