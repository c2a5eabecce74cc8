package trace

import (
	"fmt"
	"math"
	"slices"
	"strconv"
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
}

func (y *layout) String() string {
	s := "a key a line"
	if y.sep != wholeLine {
		s = fmt.Sprintf("columns %v separated by %v", y.columns, y.sep)
	}
	if y.header.text == "" {
		return s + ", no header"
	}
	return s + ", header " + quote(y.header.text)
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
		return "", 0, l.errorf("%d fields, where the columns are %v: put a key that holds %v in double quotes, or name every field with --columns",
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
		size, err = y.parseSize(l, field(SizeColumn))
	}
	return key, size, err
}

func (y *layout) parseSize(l line, field string) (uint32, error) {
	if field == "" {
		return 0, l.errorf("no size, where the columns are %v separated by %v: add it, delete the line, or %s", y.columns, y.sep, fixWholeLine)
	}
	// Data frames write 512 as 512.0. With three zeros it could be thousands.
	digits := field
	if i := strings.IndexAny(field, ".,"); i >= 0 && (field[i+1:] == "0" || field[i+1:] == "00") {
		digits = field[:i]
	}
	size, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || size > math.MaxInt32 {
		return 0, l.errorf("%s is not a size: write whole bytes below 2 GiB in plain digits, such as 4096", quote(field))
	}
	return uint32(size), nil
}
