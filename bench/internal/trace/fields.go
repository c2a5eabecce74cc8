package trace

import (
	"bufio"
	"encoding/csv"
	"errors"
	"strings"
)

// A separator divides a line into fields.
type separator rune

const (
	wholeLine separator = 0
	spaces    separator = ' '
)

// separators puts first those that keys are least likely to hold.
var separators = []separator{'\t', ';', ',', '|', spaces}

func (s separator) String() string {
	return map[separator]string{'\t': "tabs", ';': "semicolons", ',': "commas", '|': "bars", spaces: "spaces"}[s]
}

// A splitter cuts lines into fields. The CSV reader gets one line at a time, so
// that a stray quote cannot swallow the lines after it.
type splitter struct {
	buffer bufio.Reader
}

// split returns the fields without quotes, padding or empty ones at the end.
// It fails on a quote that does not close where its field ends.
func (s *splitter) split(text string, sep separator) (fields []string, ok bool) {
	if sep != '\t' {
		text = strings.TrimSpace(text)
	}
	switch {
	case sep == wholeLine && !strings.HasPrefix(text, `"`):
		return []string{text}, true
	case strings.Contains(text, `"`):
		var err error
		if fields, err = s.unquote(text, sep, false); errors.Is(err, csv.ErrBareQuote) {
			fields, err = s.unquote(text, sep, true)
		}
		if err != nil {
			return nil, false
		}
	case sep == spaces:
		return strings.Fields(text), true
	default:
		fields = strings.Split(text, string(sep))
	}
	for i, f := range fields {
		// Spaces within quotes belong to the key.
		if trimmed := strings.TrimSpace(f); trimmed != f && !strings.Contains(text, `"`+strings.ReplaceAll(f, `"`, `""`)+`"`) {
			fields[i] = trimmed
		}
	}
	for len(fields) > 0 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields, true
}

func (s *splitter) unquote(text string, sep separator, lazy bool) ([]string, error) {
	s.buffer.Reset(strings.NewReader(strings.TrimRight(text, " ")))
	r := csv.NewReader(&s.buffer)
	r.Comma = rune(sep)
	r.LazyQuotes = lazy
	r.TrimLeadingSpace = sep != '\t'
	if sep == wholeLine {
		r.Comma = '\x1f' // it must have one
	}
	return r.Read()
}
