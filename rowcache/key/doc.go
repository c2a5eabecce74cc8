// Package key encodes tuples as bytes that sort as the tuples do, for use as
// the partition keys and row keys of a [rowcache.Table].
//
// A tuple is its elements, one after another. [Append] adds an element that
// sorts ascending and [AppendDesc] one that sorts descending. [Decode] and
// [DecodeDesc] take them off the front again. No element's encoding is a prefix
// of another's, so [Prefix] selects whole elements.
//
// Elements of different types sort as null, numbers, strings, bytes, booleans,
// times, UUIDs. Integers and floats share one number line, with NaN last. False comes before
// true. Times sort by instant, to the nanosecond, in any year.
//
// # Format
//
// The format is stable, so keys may be stored. A descending element is the ascending one with
// every bit inverted. Fields are big-endian, and bytes are in hex here. n is the fewest bytes that
// hold a number's whole part, so it is 0 for zero. Integers run from −2⁶³ to 2⁶⁴ − 1.
//
//	Element                First byte  Then
//	null                   01
//	negative number        1F − n      its magnitude's encoding without the first byte, inverted
//	integer, 0 or more     20 + n      the value in n bytes, 00
//	whole float below 2⁶⁴  20 + n      the value in n bytes, 01
//	other float below 2⁶⁴  20 + n      the whole part in n bytes, 02, the fraction as an IEEE 754 double
//	float of 2⁶⁴ or more   29 (n = 9)  the IEEE 754 double
//	NaN                    2A
//	string                 30          its bytes, with 00 as 01 01 and 01 as 01 02; then 00
//	bytes                  31          as for a string
//	false, true            40, 41
//	time                   50          Unix seconds plus 2⁶³ in 8 bytes, nanoseconds in 4
//	UUID                   60          its 16 bytes
//
// For example:
//
//	-1         1E FE FF
//	256        22 0100 00
//	1.0        21 01 01
//	1.5        21 01 02 3FE0000000000000
//	+Inf       29 7FF0000000000000
//	"a"        30 61 00
//	the epoch  50 8000000000000000 00000000
//
// # Caveats
//
// The integer 1 and the float 1.0 are neighbours, not the same key, and the integer is nearer to zero.
// Strings sort by their bytes, which need not be UTF-8, and not by any language's rules.
//
// These are not kept: a number's width and signedness, the sign of a zero, the payload of a NaN,
// the difference between nil and empty bytes, and the location and monotonic reading of a time.
package key
