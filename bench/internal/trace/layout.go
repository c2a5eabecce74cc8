package trace

import (
	"fmt"
	"slices"
	"strings"
)

const fixWholeLine = "pass --columns key if each whole line is a key"

// A layout is the way that one file's lines are read.
type layout struct {
	splitter
	columns  Columns
	inferred bool // the user did not give the columns
	sep      separator
	header   line // the zero line if there is none
	start    int  // the number of the first line that may be a request
	titles   int  // the lines above the header
	sizes    sizeParser
}

func (y *layout) String() string {
	s := "a key a line"
	if y.sep != wholeLine {
		s = fmt.Sprintf("columns %v separated by %v", y.columns, y.sep)
	}
	if y.header.text == "" {
		s += ", no header"
	} else {
		s += ", header " + quote(y.header.text)
	}
	if y.titles > 0 {
		s += fmt.Sprintf(" on line %d, skipping the lines above it", y.header.number)
	}
	if y.sizes.thousands != "" {
		s += fmt.Sprintf(", %q between thousands", y.sizes.thousands)
	}
	return s
}

// parse returns the request on a line, or an empty key if the line holds none.
func (y *layout) parse(l line) (key string, size uint32, err error) {
	if l.number < y.start {
		return "", 0, nil
	}
	if l.text == y.header.text {
		if y.sep != wholeLine {
			return "", 0, nil // files were joined
		}
		if y.inferred {
			return "", 0, l.errorf("this repeats the header on line %d: delete it, or %s", y.header.number, fixWholeLine)
		}
	}
	fields, ok := y.split(l.text, y.sep)
	switch {
	case !ok && y.sep == wholeLine && !y.inferred:
		return strings.TrimSpace(l.text), 0, nil
	case !ok:
		return "", 0, l.errorf("a quote does not close at the end of its field: close it and double any quote within, or %s", fixWholeLine)
	case len(fields) == 0:
		return "", 0, nil
	case len(fields) > len(y.columns):
		return "", 0, l.errorf("%d fields, where the columns are %v: put a field that holds %v in double quotes, or name every field with --columns",
			len(fields), y.columns, y.sep)
	}
	field := func(c Column) string {
		if i := slices.Index(y.columns, c); i < len(fields) {
			return fields[i]
		}
		return ""
	}
	if key = field(KeyColumn); key == "" {
		return "", 0, l.errorf("the key is missing from the columns %v: add it or delete the line", y.columns)
	}
	if y.columns.sized() {
		size, err = y.parseSize(l, field(SizeColumn), fields)
	}
	return key, size, err
}

func (y *layout) parseSize(l line, field string, fields []string) (uint32, error) {
	if field == "" {
		return 0, l.errorf("no size, where the columns are %v separated by %v: add it, delete the line, or %s", y.columns, y.sep, fixWholeLine)
	}
	// An empty last field would hide that 1,024 has become two.
	if next := slices.Index(y.columns, SizeColumn) + 1; y.sep == ',' && next < len(fields) && len(fields) == len(y.columns) &&
		strings.HasSuffix(l.text, ",") && !strings.HasSuffix(y.header.text, ",") && grouped.MatchString(field+","+fields[next]) {
		return 0, l.errorf("a comma seems to cut the size in two: put it in double quotes, or write it in plain digits")
	}
	return y.sizes.parse(l, field, y.sep)
}
