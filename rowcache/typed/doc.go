// Package typed gives the tables of a [rowcache.Cache] Go types.
//
// [NewMap] makes a key-value cache, with a loader if you give it one. [OpenSQL] maps
// the rows of a SQL table to a struct, and [OpenPath] finds them by other columns. [Open]
// opens any other table. [Table.At] reads tables through a snapshot, and [Table.In] writes
// to them in a [Batch]. docs/guide.md has an example of each.
//
// # Keys
//
// A partition or a key is plain data: a number, string, []byte, bool or time.Time, or an
// array or struct of those. A comparable type that marshals itself, such as netip.Addr,
// works too. A pointer to a scalar, or its sql.Null, may be null, which sorts first. A
// struct sorts by its fields in their order; a field tagged `key:"desc"` sorts descending.
// struct{} is the key of a partition that has just one row.
//
// # Values
//
// Values are stored as bytes, so every read returns a copy that the caller owns. Slices,
// maps, pointers, recursive structs, unexported fields, types that marshal themselves and
// protobuf messages need no [Codec]. A channel, function or interface is an error at open,
// and a cycle is an error at the write. docs/types.md has the rules.
//
// A hit on a flat struct allocates once for all its strings. The rows of one call share
// blocks of up to 16 KiB, so a string that you keep holds its whole block in memory.
//
// # Caveats
//
// [rowcache.Cache.Load] skips rows that were saved with other types.
//
// A time in a map's value keeps its zone. In a key, or in a table's value, it stands for its
// instant, and comes back in UTC.
package typed
