// Package wire cuts PostgreSQL's protocol into messages without decoding them, so that they can be
// passed on, or stored, byte for byte.
package wire

import (
	"bytes"
	"encoding/binary"
)

// A Type is the first byte of a message. The two directions give the same byte different meanings.
type Type byte

// What a client sends.
const (
	Startup      Type = 0 // has no type, and begins with the high byte of its length
	Bind         Type = 'B'
	Close        Type = 'C'
	CopyData     Type = 'd'
	CopyDone     Type = 'c'
	CopyFail     Type = 'f'
	Describe     Type = 'D'
	Execute      Type = 'E'
	FunctionCall Type = 'F'
	Parse        Type = 'P'
	Password     Type = 'p'
	Query        Type = 'Q'
	Sync         Type = 'S'
	Terminate    Type = 'X'
)

// What a server sends.
const (
	BindComplete         Type = '2'
	CloseComplete        Type = '3'
	CommandComplete      Type = 'C'
	DataRow              Type = 'D'
	ErrorResponse        Type = 'E'
	FunctionCallResponse Type = 'V'
	NoData               Type = 'n'
	Notice               Type = 'N'
	Notification         Type = 'A'
	ParameterDescription Type = 't'
	ParameterStatus      Type = 'S'
	ParseComplete        Type = '1'
	ReadyForQuery        Type = 'Z'
	RowDescription       Type = 'T'
)

const headerSize = 5

// A Message is a whole message, with its header.
type Message []byte

// Type returns the message's type.
func (m Message) Type() Type { return Type(m[0]) }

// Body returns what follows the header.
func (m Message) Body() []byte { return m[headerSize:] }

// Cut returns the first message of some bytes, or nil if they do not begin with a whole one.
func Cut(data []byte) (m Message, rest []byte) {
	if len(data) < headerSize {
		return nil, data
	}
	size := sizeOf(data)
	if size < headerSize || size > int64(len(data)) {
		return nil, data
	}
	return data[:size], data[size:]
}

func sizeOf(header []byte) int64 { return 1 + int64(binary.BigEndian.Uint32(header[1:])) }

// CutString returns the string that a body begins with, without its terminator.
func CutString(body []byte) (s, rest []byte) {
	s, rest, _ = bytes.Cut(body, []byte{0})
	return s, rest
}

// Append adds a message whose body is the parts.
func Append(dst []byte, t Type, parts ...[]byte) []byte {
	start := len(dst)
	dst = append(dst, byte(t), 0, 0, 0, 0)
	for _, part := range parts {
		dst = append(dst, part...)
	}
	binary.BigEndian.PutUint32(dst[start+1:], uint32(len(dst)-start-1))
	return dst
}

// Emptied returns a connection's buffer for reuse, unless one large message has made it too big to keep.
func Emptied(buffer []byte) []byte {
	const keptBytes = 256 << 10
	if cap(buffer) > keptBytes {
		return nil
	}
	return buffer[:0]
}

// Arguments is the part of a Bind after its two names: the formats and values of the arguments, and
// then the formats of the result.
type Arguments []byte

// NoArguments asks for a result in text.
var NoArguments = Arguments{0, 0, 0, 0, 0, 0}

// Each calls visit with the arguments that are not NULL, numbered from 0. It returns the position of
// the result's formats, or false if the bytes are malformed.
func (a Arguments) Each(visit func(i int, value []byte, isText bool)) (end int, ok bool) {
	r := reader{rest: a}
	formats := r.take(2 * r.uint16())
	for i := range r.uint16() {
		size := r.int32()
		if size < 0 {
			continue
		}
		value := r.take(size)
		if r.failed {
			break
		}
		// No format means text, and a single one holds for all.
		at := min(2*i, len(formats)-2)
		visit(i, value, at < 0 || formats[at+1] == 0)
	}
	return len(a) - len(r.rest), !r.failed
}

// WithTextResult returns the same arguments, asking for a result in text.
func (a Arguments) WithTextResult() Arguments {
	end, _ := a.Each(func(int, []byte, bool) {})
	return append(a[:end:end], 0, 0)
}

type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.failed = true
		return make([]byte, 4)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) uint16() int { return int(binary.BigEndian.Uint16(r.take(2))) }
func (r *reader) int32() int  { return int(int32(binary.BigEndian.Uint32(r.take(4)))) }
