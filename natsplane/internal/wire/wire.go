// Package wire is the format of a backplane's messages. Two releases share it during a rolling deploy.
//
// A message has at most [MaxSize] bytes, or the limit of the server or the stream. A plane has one under way at a
// time, and the next takes all that has gathered meanwhile. A larger write is split, and so is one that a lowered limit
// has refused. A server does not tell connected clients of a lower max_payload, and closes the connection of one that exceeds it.
//
// A number is an unsigned varint. Bytes are a number, and then so many bytes. A list is a number, and then so many
// items. Integers of 8 bytes are little-endian.
//
//	Message
//	  version        1 byte   1
//	  flags          1 byte   1: its origin is the pacer from now on; 2: forget every table
//	  origin         8 bytes  random, for each plane
//	  number         number   rises with each attempt of that origin to publish
//	  invalidations  list     empty in a marker
//	Invalidation
//	  relation       bytes    the SQL table, or else the name of the table or map
//	  sender         number   lets the origin pass over the tables that made the change; 0 for none
//	  tables         list     a table over the relation that is not listed, with its name and schema, forgets all
//	Table
//	  name           bytes    as in the cache
//	  schema         8 bytes  the 64-bit FNV-1a of its KeySchema; for a SQL table, a zero byte and a
//	                          description of its key columns and filter follow the KeySchema
//	  keys           list     each is a kind (1 byte), and then partition, key and end (bytes)
//
// The kind says what to forget:
//
//  1. The row at the partition and key.
//  2. The partition's keys in [key, end), where an empty end is open.
//  3. The row whose primary key is the key, wherever it is in that path. An end that is not empty says that the
//     message also names each place where the database had the row.
//
// A request to the pacer is empty. Its subject is shoal.STREAM.ask. and then the pacer's origin, in 16 hexadecimal
// digits. The answer is the pacer's next number, in 8 bytes.
package wire

import (
	"encoding/binary"

	"github.com/shoal/shoal/internal/extension"
)

const (
	version = 1
	// MaxSize is that of the largest message.
	MaxSize = 64 << 10
	// MaxHeader is the most that a message takes before its invalidations.
	MaxHeader = 2 + 8 + 2*binary.MaxVarintLen64
)

// An Origin tells a plane from all others. It is random, and never zero.
type Origin uint64

// A Number counts the messages that an origin has tried to publish.
type Number uint64

// Flags say what else a message means.
type Flags uint8

// The flags.
const (
	Pace      Flags = 1 << iota // its origin publishes the fleet's markers from now on
	ForgetAll                   // of every table
	allFlags  = Pace | ForgetAll
)

// A Header begins each message.
type Header struct {
	Flags  Flags
	Origin Origin
	Number Number
}

// A Message with no invalidations is a marker.
type Message struct {
	Header
	Invalidations []extension.Invalidation
}

// A Record is an encoded invalidation.
type Record []byte

// Encode returns a message.
func Encode(h Header, records []Record) []byte {
	data := binary.LittleEndian.AppendUint64([]byte{version, byte(h.Flags)}, uint64(h.Origin))
	data = binary.AppendUvarint(data, uint64(h.Number))
	data = binary.AppendUvarint(data, uint64(len(records)))
	for _, r := range records {
		data = append(data, r...)
	}
	return data
}

// Split returns records of at most limit bytes that together have the effect of v. If one key is
// too long for that, they forget the whole relation. It returns nil if even its name is.
func Split(v extension.Invalidation, limit int) []Record {
	if records := split(v, limit); records != nil {
		return records
	}
	v.Tables = nil
	return split(v, limit)
}

func split(v extension.Invalidation, limit int) []Record {
	if r := encodeRecord(v); len(r) <= limit {
		return []Record{r}
	}
	keys := 0
	for _, t := range v.Tables {
		keys += len(t.Keys)
	}
	if keys < 2 {
		return nil
	}
	var records []Record
	for _, half := range cut(v, keys/2) {
		part := split(half, limit)
		if part == nil {
			return nil
		}
		records = append(records, part...)
	}
	return records
}

// cut parts v after n keys. Both halves name every table, since one that is left out forgets all.
func cut(v extension.Invalidation, n int) [2]extension.Invalidation {
	first, second := v, v
	first.Tables, second.Tables = nil, nil
	for _, t := range v.Tables {
		keys := t.Keys
		taken := min(n, len(t.Keys))
		n -= taken
		t.Keys = keys[:taken]
		first.Tables = append(first.Tables, t)
		t.Keys = keys[taken:]
		second.Tables = append(second.Tables, t)
	}
	return [...]extension.Invalidation{first, second}
}

func encodeRecord(v extension.Invalidation) Record {
	r := appendBytes(make([]byte, 0, 64), v.Relation)
	r = binary.AppendUvarint(r, uint64(v.Sender))
	r = binary.AppendUvarint(r, uint64(len(v.Tables)))
	for _, t := range v.Tables {
		r = binary.LittleEndian.AppendUint64(appendBytes(r, t.Name), uint64(t.Schema))
		r = binary.AppendUvarint(r, uint64(len(t.Keys)))
		for _, k := range t.Keys {
			r = appendBytes(appendBytes(appendBytes(append(r, byte(k.Kind)), k.Partition), k.Key), k.End)
		}
	}
	return r
}

func appendBytes[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}
