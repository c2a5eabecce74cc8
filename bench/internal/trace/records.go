package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
)

// A record is a line that is not empty, or several if a field has line ends within quotes.
type record struct {
	line   int    // the first
	text   string // with its quotes, and without spaces around it
	fields []string
	filled int // the number of fields, without the empty ones at the end
}

// errorf names the line and never its text, which is the user's data.
func (r record) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %s", r.line, fmt.Sprintf(format, args...))
}

// has reports whether the record can be one of n columns.
func (r record) has(n int) bool { return r.filled <= n && n <= len(r.fields) }

// quotes reports whether a field stands in quotes.
func (r record) quotes(field string) bool {
	return strings.Contains(r.text, `"`+strings.ReplaceAll(field, `"`, `""`)+`"`)
}

// records yields the records of a text, and ends with any error.
func records(text io.Reader, sep Separator) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		lines := &lineReader{scanner: bufio.NewScanner(text), backslashes: sep == spaces}
		lines.scanner.Buffer(nil, maxLine)
		lines.scanner.Split(splitLines)
		reader := newCSVReader(lines, sep)
		reader.LazyQuotes = true // logs do not escape the quotes within a field
		for {
			fields, err := reader.Read()
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil {
				yield(record{}, err)
				return
			}
			r := record{text: lines.take(), fields: fields}
			r.line, _ = reader.FieldPos(0)
			if err := r.check(sep); err != nil {
				yield(record{}, err)
				return
			}
			r.trim()
			// A spreadsheet saves an empty row as its separators.
			if r.filled > 0 && !yield(r, nil) {
				return
			}
		}
	}
}

func newCSVReader(text io.Reader, sep Separator) *csv.Reader {
	r := csv.NewReader(text)
	r.Comma = rune(sep)
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = sep != tabs // it would take an empty field for space
	return r
}

func (r record) check(sep Separator) error {
	if strings.ContainsRune(r.text, 0) {
		return r.errorf("this is not text: save the trace as UTF-8, and write binary keys in hex")
	}
	// Only strict CSV may go on over a line end. Otherwise a stray quote would swallow requests.
	if slices.ContainsFunc(r.fields, func(field string) bool { return strings.ContainsRune(field, '\n') }) {
		if _, err := newCSVReader(strings.NewReader(r.text), sep).Read(); err != nil {
			return r.errorf("a quote does not close at the end of its field: close it, and double any quote within")
		}
	}
	return nil
}

// trim drops the spaces around each field that is not in quotes, and counts the fields.
func (r *record) trim() {
	for i, field := range r.fields {
		trimmed := strings.TrimSpace(field)
		if trimmed != field && !r.quotes(field) {
			r.fields[i] = trimmed
		}
		if r.fields[i] != "" {
			r.filled = i + 1
		}
	}
}

const maxLine = 1 << 20

// apacheQuotes turns the escaped quotes of Apache's logs into those of CSV.
var apacheQuotes = strings.NewReplacer(`\\`, `\\`, `\"`, `""`)

// A lineReader gives the CSV reader one line at a time, so that it knows the text of each record.
type lineReader struct {
	scanner     *bufio.Scanner
	backslashes bool // escape quotes
	number      int
	text        []byte // since the last take
	unread      []byte // the end of text
}

func (l *lineReader) Read(p []byte) (int, error) {
	if len(l.unread) == 0 {
		l.number++
		if len(l.text) > maxLine {
			return 0, fmt.Errorf("line %d: a quote does not close within 1 MiB: close it", l.number-1-strings.Count(l.take(), "\n"))
		}
		// After an error, the scanner still returns the part of a line that it has.
		if !l.scanner.Scan() || l.scanner.Err() != nil {
			return 0, cmp.Or(l.err(), io.EOF)
		}
		// Files that were joined with cat have a byte-order mark at each seam.
		line := bytes.TrimPrefix(l.scanner.Bytes(), []byte("\ufeff"))
		if l.backslashes && bytes.Contains(line, []byte(`\"`)) {
			line = []byte(apacheQuotes.Replace(string(line)))
		}
		start := len(l.text)
		l.text = append(l.text, bytes.TrimRight(line, " ")...)
		l.text = append(l.text, '\n')
		l.unread = l.text[start:]
	}
	n := copy(p, l.unread)
	l.unread = l.unread[n:]
	return n, nil
}

func (l *lineReader) take() string {
	text := string(bytes.TrimSpace(l.text))
	l.text = l.text[:0]
	return text
}

func (l *lineReader) err() error {
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than 1 MiB: put each request on its own line", l.number)
	case err != nil:
		return damaged(err)
	}
	return nil
}

// splitLines is [bufio.ScanLines], but a lone CR ends a line too.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	if end >= 0 && data[end] == '\r' && end+1 < len(data) && data[end+1] != '\n' {
		return end + 1, data[:end], nil
	}
	return bufio.ScanLines(data, atEOF)
}
