package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

const fixColumns = "name every field, as in --columns key,size or --columns _,key (_ skips one), or pass --columns key if each whole line is a key"

// A layout is the way that one file's records are read.
type layout struct {
	columns Columns
	sep     Separator
	header  record // its line is zero if there is none
}

// findLayout takes the layout from the options and the header. With neither, a file must have
// a key on each line, or a key and a size.
func findLayout(start []byte, o Options) (*layout, error) {
	var fitting *layout // the first record, with no header
	var first record
	for _, sep := range o.separators() {
		var head []record
		for r, err := range records(bytes.NewReader(start), sep) {
			if err != nil || len(head) == headRecords { // reading the whole file reports the error
				break
			}
			head = append(head, r)
		}
		if y := findHeader(head, sep, o.Columns); y != nil {
			return y, y.checkHeader(o.Columns)
		}
		if fitting != nil || len(head) == 0 {
			continue
		}
		first = head[0]
		y := &layout{columns: o.Columns, sep: sep}
		if o.Columns == nil {
			y.columns = Columns{KeyColumn, SizeColumn}
		}
		if _, _, err := y.parse(first); err == nil {
			fitting = y
		}
	}
	switch {
	case fitting != nil && o.Separator == 0:
		return fitting, fitting.checkSeparator(first)
	case fitting != nil:
		return fitting, nil
	case len(o.Columns) > 1 && first.line > 0:
		return nil, first.errorf("no separator cuts this into the fields of --columns %v: name every field, with _ for one to skip", o.Columns)
	}
	return &layout{columns: Columns{KeyColumn}, sep: wholeLine}, nil
}

// separators returns those to try. A title such as "Cache keys" reads like the header of a single column, so that comes last.
func (o Options) separators() []Separator {
	all := []Separator(separators)
	if o.Separator != 0 {
		all = []Separator{o.Separator}
	}
	switch len(o.Columns) {
	case 0:
		return append(all, wholeLine)
	case 1:
		return []Separator{wholeLine}
	}
	return all
}

// checkSeparator refuses a line such as "2026-03-01 09:00:00,123 user:17", whose key depends on the separator.
// A tab is never part of a field, and a valid size is proof enough.
func (y *layout) checkSeparator(first record) error {
	if y.sep == tabs || y.columns.sized() {
		return nil
	}
	_, untried, _ := strings.Cut(separators, string(y.sep))
	for _, field := range first.fields {
		if i := strings.IndexAny(field, untried); i >= 0 && !first.quotes(field) {
			return first.errorf("this has two separators: add --separator %v or --separator %v to --columns", y.sep, Separator(field[i]))
		}
	}
	return nil
}

func (y *layout) parse(r record) (key string, size uint32, err error) {
	sizeAt := slices.Index(y.columns, SizeColumn)
	if !y.fits(r) {
		return "", 0, r.errorf("the columns are %v, and this has %d: put a field that holds a separator in double quotes, or %s", y.columns, r.filled, fixColumns)
	}
	key = r.fields[slices.Index(y.columns, KeyColumn)]
	if key == "" {
		return "", 0, r.errorf("the key is missing from the columns %v: add it, or delete the line", y.columns)
	}
	if sizeAt < 0 {
		return key, 0, nil
	}
	size, ok := parseSize(r.fields[sizeAt])
	if !ok {
		return "", 0, r.errorf("field %d is not a size: write whole bytes below 2 GiB, such as 4096, or %s", sizeAt+1, fixColumns)
	}
	return key, size, nil
}

// fits reports whether a record has the fields of the columns, other than empty ones at the end.
func (y *layout) fits(r record) bool {
	n := len(y.columns)
	if y.header.line > 0 && y.sep != spaces && y.columns[n-1] == SkipColumn {
		// A spreadsheet may leave the last cells out. But one more is a sign that 1,024 has become two.
		return r.filled <= n && len(r.fields) <= len(y.header.fields) && !slices.ContainsFunc(y.columns[min(n, len(r.fields)):], Column.isRead)
	}
	return r.has(n)
}

func (y *layout) String() string {
	s := "a key a line"
	if y.sep != wholeLine {
		s = fmt.Sprintf("columns %v separated by %vs", y.columns, y.sep)
	}
	if y.header.line == 0 {
		return s + ", no header"
	}
	return fmt.Sprintf("%s, below the header on line %d", s, y.header.line)
}
