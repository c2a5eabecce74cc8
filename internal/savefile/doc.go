// Package savefile writes and reads the file of a warm restart. Files of every version must
// stay readable.
//
// # Frames
//
// A file is a header and one or more frames. Integers of fixed size are little-endian.
//
//	Header    Bytes
//	magic     8       89 53 48 4F 41 4C 0D 0A, which is "\x89SHOAL\r\n"
//	version   4       1 to 3; a reader refuses any that it does not know
//	time      8       when the save began, in signed nanoseconds since 1970 UTC
//
//	Frame     Bytes
//	length    4       of the payload, below 2³¹
//	checksum  4
//	payload   length  whole records; a writer ends a frame once it has 64 KiB
//	checksum  4
//
// Each checksum is the CRC-32C (Castagnoli) of all the bytes of the file before it, including the
// header but not the earlier checksums. So a frame that is lost, repeated or moved is noticed too.
//
// # Records
//
// A record is one byte for its kind, and then its fields. A number is an unsigned varint, as in
// encoding/binary: seven bits to a byte, lowest first, with the top bit set in all but the last.
// Bytes are a number, followed by that many bytes.
//
//	Kind  Record  Fields
//	0     End     none
//	1     Table   name (bytes); from version 2 also key schema, value schema (bytes)
//	2     Row     table (number), partition, key, value (bytes), life (number)
//	3     Range   table (number), partition, start, end (bytes), rows (number)
//
// End must be the last byte of its payload, and a reader reads nothing beyond that frame.
// The fields mean:
//
//   - table: the index of an earlier Table record, counting from 0.
//   - key schema, value schema: text that is only compared for equality, such as
//     "{ID int64; Tags []string}", and empty if there is none. If a table was opened with several,
//     they are sorted and joined by the byte 00.
//   - partition, key: at most 65,535 bytes.
//   - life: nanoseconds from the header's time until the row expires, below 2⁶³. 0 means for ever.
//   - start, end: the keys in [start, end), where an empty end is open. At most 65,536 bytes.
//   - rows: how many the range held, at most 2²⁴.
//
// Rows and ranges come hottest first. Ranges may overlap. A row that was written during the save may
// come more than once, and its first record counts.
//
// # Versions
//
// Version 2 adds the schemas. In version 3, a value schema that begins with "compact " marks the
// private layout of a typed.Map, which rowcache/typed/internal/plan/compact.go defines. Before that, a
// map's values are tuples, which Cache.Load converts. Its keys are tuples in every version.
//
// testdata/version1.shoal has two frames and each kind of record. version2.shoal and version3.shoal
// have the same, with schemas for one table.
package savefile
