// Package key encodes tuples as bytes that sort as the tuples do, for use as
// the partition keys and row keys of a [rowcache.Table].
//
// A tuple is its elements, one after another. [Append] adds an element that
// sorts ascending and [AppendDesc] one that sorts descending. [Decode] and
// [DecodeDesc] take them off the front again. No element's encoding is a prefix
// of another's, so [Prefix] selects whole elements.
//
// Elements of different types sort as null, numbers, strings, bytes, booleans,
// times, UUIDs. Integers and floats share one number line. The format is stable
// and may be stored; docs/keys.md defines it.
//
// Caveats: the integer 1 and the float 1.0 are neighbours, not the same key.
// Strings sort by their bytes, not by any language's rules. The sign of a zero,
// the payload of a NaN and the location of a time are not kept.
package key
