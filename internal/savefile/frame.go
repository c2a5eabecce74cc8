package savefile

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
)

const (
	maxRangeRows = 1 << 24
	// maxTableBytes bounds the Table records of a file: 4 KiB for each table that a cache can have.
	maxTableBytes = 64 << 20
	// recordBytes is what a parsed record takes, beyond its fields.
	recordBytes = 192
	// usualBytes bounds the parsed records of a frame but for large values. It is what frameBytes of
	// the shortest records take, and some of the longest keys.
	usualBytes = 4 << 20
)

// A frame parses a payload as it arrives, so that it never holds a value that nobody can use.
type frame struct {
	in         *bufio.Reader // ends with the payload
	hasSchemas bool
	maxValue   int

	records []Record
	data    []byte // of their fields
	// What the records may yet take, and how many Table records the file has had.
	room, roomForValues, roomForTables int
	tables                             int
	malformed                          bool
}

// parse reads records until the payload ends or is malformed.
func (f *frame) parse() {
	clear(f.records)
	f.records = f.records[:0]
	f.data = f.data[:0]
	f.room = usualBytes
	// Save may add a second large row before it sees that the frame is full.
	f.roomForValues = frameBytes + 2*min(f.maxValue, (math.MaxInt-frameBytes)/2)
	for !f.malformed {
		kind, err := f.in.ReadByte()
		if err != nil {
			return
		}
		f.records = append(f.records, f.record(Kind(kind)))
	}
}

func (f *frame) record(kind Kind) Record {
	r := Record{Kind: kind}
	switch kind {
	case end:
		_, err := f.in.ReadByte()
		f.malformed = err == nil
	case Table:
		f.spend(&f.roomForTables, recordBytes)
		r.Table = f.tables
		r.Name = f.text()
		if f.hasSchemas {
			r.KeySchema = f.text()
			r.ValueSchema = f.text()
		}
		f.tables++
	case Row:
		f.address(&r, keyspan.MaxKey)
		r.Value, r.Omitted = f.value()
		r.Life = time.Duration(f.number(math.MaxInt64))
	case Range:
		f.address(&r, keyspan.MaxKey+1)
		r.Value = f.field(keyspan.MaxKey+1, &f.room)
		r.Rows = int(f.number(maxRangeRows))
	default:
		f.malformed = true
	}
	return r
}

func (f *frame) address(r *Record, longestKey int64) {
	f.spend(&f.room, recordBytes)
	r.Table = int(f.number(int64(f.tables) - 1))
	r.Partition = f.field(keyspan.MaxKey, &f.room)
	r.Key = f.field(longestKey, &f.room)
}

func (f *frame) number(most int64) int64 {
	n, err := binary.ReadUvarint(f.in)
	if f.malformed || err != nil || most < 0 || n > uint64(most) {
		f.malformed = true
		return 0
	}
	return int64(n)
}

func (f *frame) spend(room *int, bytes int) {
	*room -= bytes
	f.malformed = f.malformed || *room < 0
}

func (f *frame) text() string {
	start := len(f.data)
	text := string(f.field(maxTableBytes, &f.roomForTables))
	f.data = f.data[:start]
	return text
}

func (f *frame) field(longest int64, room *int) []byte {
	n := int(f.number(longest))
	f.spend(room, n)
	return f.read(n)
}

func (f *frame) value() (value []byte, omitted bool) {
	n := int(f.number(math.MaxInt32))
	if n <= min(f.maxValue, f.roomForValues) {
		f.roomForValues -= n
		return f.read(n), false
	}
	_, err := f.in.Discard(n)
	f.malformed = f.malformed || err != nil
	return nil, true
}

// read takes memory only as the bytes arrive, whatever a file claims.
func (f *frame) read(n int) []byte {
	start := len(f.data)
	for left := n; left > 0 && !f.malformed; {
		have := len(f.data)
		step := min(left, max(have, frameBytes))
		f.data = slices.Grow(f.data, step)[:have+step]
		_, err := io.ReadFull(f.in, f.data[have:])
		f.malformed = err != nil
		left -= step
	}
	return slices.Clip(f.data[start:])
}
