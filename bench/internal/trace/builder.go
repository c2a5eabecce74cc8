package trace

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	// logTime matches an ISO time, or a time of day or a Unix time with another field after it.
	logTime       = regexp.MustCompile(`^\[?\d{4}-\d\d-\d\d[T ]\d\d:\d\d|^(.{0,13}\b\d\d:\d\d:\d\d|1\d{9}).*[` + separators + `]`)
	roundedNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)
	totalName     = regexp.MustCompile(`(?i)^((grand )?total|sum):?$`)
)

// A builder gathers the requests. Unless the user has named the columns, it refuses keys that are in doubt.
type builder struct {
	*layout
	named bool // by the user
	trace Trace
	ids   map[string]uint32

	last      record
	lastID    uint32
	returns   int  // requests of an earlier key after another; a column of times has none
	sameSize  int  // the returns that have the key's first size
	plainSize bool // some size cannot be a number with three decimals
}

func (b *builder) add(r record) error {
	// Files that were joined repeat the header. In a single column, that could be a key.
	if r.line <= b.header.line || r.text == b.header.text && len(b.columns) > 1 {
		return nil
	}
	key, size, err := b.parse(r)
	if err != nil {
		return err
	}
	id, seen := b.ids[key]
	if !seen {
		if err := b.checkKey(r, key); err != nil {
			return err
		}
		id = uint32(len(b.trace.Keys))
		key = strings.Clone(key)
		b.ids[key] = id
		b.trace.Keys = append(b.trace.Keys, Key{key, size})
	} else if id != b.lastID {
		b.returns++
		if size == b.trace.Keys[id].Size {
			b.sameSize++
		}
	}
	if !b.plainSize && b.columns.sized() {
		field := r.fields[slices.Index(b.columns, SizeColumn)]
		b.plainSize = field != noBytes && !mayBeDecimal(field, b.sep)
	}
	b.trace.Requests = append(b.trace.Requests, Request{id, size})
	b.last = r
	b.lastID = id
	return nil
}

func (b *builder) checkKey(r record, key string) error {
	switch {
	case b.named:
	case logTime.MatchString(key), strings.ContainsAny(key, b.otherSeparators()) && !r.quotes(key):
		return r.errorf("this key could be several fields, or begin with a time: %s", fixColumns)
	case r.text == b.header.text:
		return r.errorf("this could be a key or the header again: delete it, or pass --columns key to keep it")
	case roundedNumber.MatchString(key):
		return r.errorf("a spreadsheet has rounded this key, so different keys may look alike: export the keys as text, or pass --columns %v to keep it", b.columns)
	}
	return nil
}

// otherSeparators returns those that could divide a key into fields, for all that the header says.
func (b *builder) otherSeparators() string {
	switch {
	case b.header.line > 0 && b.sep != wholeLine:
		return ""
	case b.header.line > 0 && !strings.Contains(b.header.text, " "): // "time key" may name two fields
		return strings.ReplaceAll(separators, " ", "")
	}
	return separators
}

func (b *builder) finish() (*Trace, error) {
	t := b.trace // a copy, so that the map can be collected
	if len(t.Requests) == 0 {
		return nil, errors.New("no requests: write a key, or a key and a size, on each line")
	}
	t.Sized = b.columns.sized()
	t.Format = b.String()
	switch {
	case t.Sized && !b.plainSize && slices.ContainsFunc(t.Requests, func(r Request) bool { return r.Size > 0 }):
		return nil, b.last.errorf("every size is like 512.000, where the mark could separate thousands or decimals: write plain digits")
	case b.named:
	case t.Sized && b.header.line == 0 && (b.returns == 0 || 2*b.sameSize < b.returns):
		// Sizes do change, but not at most requests: "user 17" and "user 18" are keys.
		return nil, fmt.Errorf("the first field does not repeat with the same number after it, so these may not be a key and its size: %s", fixColumns)
	case totalName.MatchString(t.Keys[b.lastID].Text):
		return nil, b.last.errorf("the last line could be a total or a request: delete it, or pass --columns %v to keep it", b.columns)
	}
	return &t, nil
}
