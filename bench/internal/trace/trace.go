// Package trace reads a file of cache requests: a key a line, or a key and a size.
//
// A header or the caller names the columns of any other file. Where the key is in
// doubt, the package returns an error and does not choose.
package trace

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/shenwei356/xopen"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A Trace is a sequence of requests.
type Trace struct {
	// Keys holds each distinct key once, in the order of first use.
	Keys []Key
	// Requests holds the requests in order.
	Requests []Request
	// Sized reports whether the file gives sizes.
	Sized bool
	// Format says how the file was understood, for the user to check.
	Format string
}

// A Key is a distinct key, with the size at its first request.
type Key struct {
	Text string
	Size uint32
}

// A Request is one line of a trace.
type Request struct {
	Key  uint32 // an index into Trace.Keys
	Size uint32 // the value's bytes; zero in a trace without sizes
}

// Options are what the user says of a file. The zero value leaves all to its header.
type Options struct {
	Columns   Columns
	Separator Separator
}

// So much of a file is searched for its header.
const (
	headBytes   = maxLine
	headRecords = 1000
)

// ReadFile is [Read] for a file, whose path it puts in any error.
func ReadFile(path string, o Options) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	t, err := Read(f, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// Read reads a whole trace, which may be compressed.
func Read(r io.Reader, o Options) (*Trace, error) {
	unpacked, err := xopen.Buf(r)
	if errors.Is(err, xopen.ErrNoContent) {
		return nil, errors.New("no requests: the file is empty or cut off")
	}
	if err != nil {
		return nil, damaged(err)
	}
	// Text without a byte-order mark passes as it is: keys are only compared, so their code page does not matter.
	text := bufio.NewReaderSize(transform.NewReader(unpacked, unicode.BOMOverride(transform.Nop)), headBytes)
	start, err := text.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, damaged(err)
	}
	y, err := findLayout(start, o)
	if err != nil {
		return nil, err
	}
	b := builder{layout: y, named: o.Columns != nil, ids: map[string]uint32{}}
	for r, err := range records(text, y.sep) {
		if err == nil {
			err = b.add(r)
		}
		if err != nil {
			return nil, err
		}
	}
	return b.finish()
}

func damaged(err error) error {
	return fmt.Errorf("the file is cut off or damaged (%w): copy it again", err)
}
