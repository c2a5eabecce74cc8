package savefile

import (
	"errors"
	"hash/crc32"
	"time"
)

const (
	magic = "\x89SHOAL\r\n"
	// Version is the version that a Writer writes.
	Version = 3

	// frameBytes is the size from which a frame is ended.
	frameBytes = 64 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrBad means that a file is cut, corrupt, foreign or newer.
var ErrBad = errors.New("not a file that this version can load")

// A Kind is the first byte of a record.
type Kind uint8

// The kinds of record.
const (
	end Kind = iota
	Table
	Row
	Range
)

// A Record is one item of a file.
type Record struct {
	Kind Kind
	// Table counts the Table records before the one that this record is of.
	Table int

	Name                   string // of a Table
	KeySchema, ValueSchema string // of a Table, from version 2

	Partition []byte
	Key       []byte // of a Row, or the start of a Range
	Value     []byte // of a Row, or the end of a Range, which is open if empty

	Omitted bool // the Value of a Row was too long for the reader, and is nil

	Life time.Duration // of a Row, from the time of the save; zero means for ever
	Rows int           // that a Range held
}
