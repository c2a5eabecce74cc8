package wire

import (
	"bufio"
	"errors"
	"io"
	"slices"
)

// A Reader reads a server's messages. After an error it can go on where it stopped, since pgx goes on
// using a connection whose wait for a notification has timed out.
type Reader struct {
	in      *bufio.Reader
	partial []byte // the start of a message that is larger than the buffer
	unread  int64  // what Stream has left of a message
}

// NewReader returns a reader with a buffer as large as the server's own.
func NewReader(r io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(r, 8<<10)} }

var errLength = errors.New("querycache: the server has sent a message of impossible length")

// Peek returns the type and the whole size of the next message.
func (r *Reader) Peek() (Type, int64, error) {
	header := r.partial
	if header == nil {
		var err error
		if header, err = r.in.Peek(headerSize); err != nil {
			return 0, 0, err
		}
	}
	size := sizeOf(header)
	if size < headerSize {
		return 0, 0, errLength
	}
	return Type(header[0]), size, nil
}

// Next returns the next message, which is valid until the next call of any method.
func (r *Reader) Next() (Message, error) {
	_, size, err := r.Peek()
	if err != nil {
		return nil, err
	}
	if size <= int64(r.in.Size()) {
		m, err := r.in.Peek(int(size))
		if err == nil {
			_, err = r.in.Discard(len(m))
		}
		return m, err
	}
	// The buffer grows with what arrives, and not with what the header claims.
	for int64(len(r.partial)) < size {
		held := len(r.partial)
		room := int(min(size-int64(held), int64(max(held, r.in.Size()))))
		r.partial = slices.Grow(r.partial, room)
		n, err := r.in.Read(r.partial[held : held+room])
		r.partial = r.partial[:held+n]
		if err != nil {
			return nil, err
		}
	}
	m := r.partial
	r.partial = nil
	return m, nil
}

// Streaming reports whether Stream has begun a message and not ended it.
func (r *Reader) Streaming() bool { return r.unread > 0 }

// Stream copies the next message to p, or as much of it as has arrived and fits. Later calls copy the rest.
func (r *Reader) Stream(p []byte) (n int, err error) {
	if r.unread == 0 {
		if _, r.unread, err = r.Peek(); err != nil {
			return 0, err
		}
	}
	n, err = r.in.Read(p[:min(int64(len(p)), r.unread)])
	r.unread -= int64(n)
	return n, err
}
