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
// struct{} is the key of a partition that has just one row. Any other slice, map or pointer
// is an error at open.
//
// Equal keys have equal bytes, and unexported fields count. All NaNs are one key. Times are
// compared by instant, and a map's loader still gets the time that its caller gave.
//
// # Values
//
// Values are stored as bytes, so every read returns a copy that the caller owns. Slices,
// maps, pointers, recursive structs, unexported fields, types that marshal themselves and
// protobuf messages need no [Codec]. A channel, function or interface is an error at open,
// and a cycle is an error at the write. docs/types.md has the main rules, and these are the special cases:
//
//   - Two pointers to the same target come back with separate targets. Blank fields are left out.
//   - In a table, -0.0 comes back as 0.0, except in a slice or array.
//   - If the whole value is a string or bytes, it is stored as it is. Nil and empty are then the same.
//   - A time loses its monotonic reading. In a map's value it keeps its zone, and a local time stays
//     local. In a key or a table's value it comes back in UTC, unless it is the table's whole value.
//     That is stored by MarshalBinary, and keeps its offset.
//   - Marshalling methods count only with their inverse. They are ignored if they may come from an
//     embedded field, since they would drop the other fields. They are also ignored on a number, a
//     string, or a struct whose fields are all exported elements of package key, except for
//     MarshalBinary on the value as a whole.
//   - MarshalText is used only if the fields cannot be stored, since text often leaves something out.
//   - A protobuf message with extensions needs a codec that calls proto.Unmarshal.
//   - Nesting more than 100,000 deep is an error at the write. So is a map with two keys that would
//     come back as one, such as two times that differ only in their monotonic readings.
//
// # Allocations
//
// A hit on a flat struct allocates once for all its strings and bytes. If they total about 128 bytes
// or less, several hits share a block of 512 bytes. The rows of one call share blocks of up to 16 KiB.
// Pointers and slices take one block for each target type, which the rows of one call share, as do
// several hits if their rows are short and the type is flat. A string or pointer that you keep holds
// its whole block in memory.
//
// # When a type changes
//
// [rowcache.Cache.Load] skips the saved rows of a table if, at any depth:
//
//   - a field is added, removed, renamed or moved, or gets another type or direction;
//   - a defined type other than a struct is renamed, or a type gains or loses marshalling methods;
//   - the codec has another type, or a map becomes a table;
//   - a SQL table or path gets other partition or key columns, or another direction.
//
// Renaming a struct, or changing a tag other than key, counts only if the table has a codec, the
// table comes from [OpenSQL], or the type marshals itself.
//
// # Bytes
//
// The bytes of a [Map] are private. In a table from [Open] or [OpenSQL], a key or value is a tuple
// of the elements of package key, one for each field, with nested structs in place:
//
//	a complex number               the real part, then the imaginary
//	an array                       each item
//	an array of bytes              a UUID if its length is 16, and otherwise bytes
//	a nil pointer, slice or map    null, as is an invalid sql.Null of an element
//	a nil []byte in a value        null; behind a pointer or in an sql.Null, false
//	a pointer to an element        that element
//	any other pointer              true, then the target
//	a slice                        the length, then each item
//	a map                          the length, then each key and value, in no fixed order
//	a type stored by its methods   their result as bytes; null for the zero value, unless a protobuf message
//
// In a value, the floats of a slice or array are their IEEE 754 bits, little-endian, with no tags.
// A pointer's target, slice item, map key or map value that would take no bytes is written as a
// null. The length of the input therefore bounds what decoding allocates.
package typed
