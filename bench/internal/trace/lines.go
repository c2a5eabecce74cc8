package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

const maxLine = 1 << 20

// A line is one that is not blank, without its end.
type line struct {
	number int
	text   string
}

func (l line) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %s: %s", l.number, quote(l.text), fmt.Sprintf(format, args...))
}

func (l line) repeats(other line) bool { return l.text == other.text }

func quote(s string) string {
	const most = 80
	if len(s) > most {
		return fmt.Sprintf("%q...", s[:most])
	}
	return fmt.Sprintf("%q", s)
}

type lineReader struct {
	scanner *bufio.Scanner
	number  int
	peeked  []line
	err     error
}

func newLineReader(r io.Reader) *lineReader {
	s := bufio.NewScanner(r)
	s.Buffer(nil, maxLine)
	s.Split(splitLines)
	return &lineReader{scanner: s}
}

// peek returns up to n lines, which next then returns again.
func (r *lineReader) peek(n int) []line {
	for len(r.peeked) < n {
		l, ok := r.scan()
		if !ok {
			break
		}
		r.peeked = append(r.peeked, l)
	}
	return r.peeked
}

func (r *lineReader) next() (line, bool) {
	if len(r.peeked) == 0 {
		return r.scan()
	}
	l := r.peeked[0]
	r.peeked = r.peeked[1:]
	return l, true
}

func (r *lineReader) scan() (line, bool) {
	for r.scanner.Scan() && r.scanner.Err() == nil {
		r.number++
		// Files joined with cat have a byte-order mark at each seam, and DOS ends
		// a file with Ctrl-Z.
		text := strings.TrimSuffix(strings.TrimLeft(r.scanner.Text(), "\ufeff"), "\x1a")
		l := line{r.number, text}
		if strings.ContainsRune(text, 0) {
			r.err = l.errorf("this is not text: save the trace as UTF-8, and write binary keys in hex")
			return line{}, false
		}
		if strings.ContainsFunc(text, isContent) {
			return l, true
		}
	}
	switch err := r.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		r.err = fmt.Errorf("line %d is longer than 1 MiB: put each request on its own line", r.number+1)
	case err != nil:
		r.err = fmt.Errorf("line %d: the file is cut off or damaged (%w): copy it again", r.number+1, err)
	}
	return line{}, false
}

// A spreadsheet saves an empty row as its separators.
func isContent(r rune) bool { return !unicode.IsSpace(r) && r != ',' && r != ';' }

// splitLines is [bufio.ScanLines], but a lone CR ends a line too.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}
