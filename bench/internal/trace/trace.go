// Package trace reads a file of cache requests: a key a line, or a key and a size.
//
// It works out the compression, encoding, separator and header from the content.
// Where a file can be read in two ways, it returns an error and does not choose.
package trace

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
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

// ReadFile is [Read] for a file, whose path it puts in any error.
func ReadFile(path string, columns Columns) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	t, err := Read(f, columns)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

var errEmpty = errors.New("no requests: write a key, or a key and a size, on each line")

// Read reads a whole trace. With nil columns, it infers them.
func Read(r io.Reader, columns Columns) (*Trace, error) {
	text, err := decode(r)
	if err != nil {
		return nil, err
	}
	lines := newLineReader(text)
	sample := lines.peek(sampleLines)
	if lines.err != nil {
		return nil, lines.err
	}
	layout, err := detect(sample, columns)
	if err != nil {
		return nil, err
	}

	b := builder{layout: layout, ids: map[string]uint32{}}
	for l, ok := lines.next(); ok; l, ok = lines.next() {
		if err := b.add(l); err != nil {
			return nil, err
		}
	}
	if lines.err != nil {
		return nil, lines.err
	}
	return b.finish()
}

type builder struct {
	layout *layout
	trace  Trace
	ids    map[string]uint32
	doubts doubts
}

func (b *builder) add(l line) error {
	key, size, err := b.layout.parse(l)
	if key == "" || err != nil {
		return err
	}
	id, seen := b.ids[key]
	if !seen {
		id = uint32(len(b.trace.Keys))
		key = strings.Clone(key)
		b.ids[key] = id
		b.trace.Keys = append(b.trace.Keys, Key{key, size})
	}
	b.trace.Requests = append(b.trace.Requests, Request{id, size})
	if !b.layout.inferred {
		return nil
	}
	if seen {
		b.doubts.repeat(l, size != b.trace.Keys[id].Size)
		return nil
	}
	return b.doubts.newKey(l, key, b.layout)
}

func (b *builder) finish() (*Trace, error) {
	if len(b.trace.Requests) == 0 {
		return nil, errEmpty
	}
	if err := b.doubts.verdict(b.layout); err != nil {
		return nil, err
	}
	if err := b.layout.sizes.verdict(); err != nil {
		return nil, err
	}
	t := b.trace // a copy, so that the map can be collected
	t.Sized, t.Format = b.layout.columns.sized(), b.layout.String()
	return &t, nil
}
