package trace

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A Column says what a field of each line holds.
type Column string

// The kinds of column.
const (
	KeyColumn  Column = "key"
	SizeColumn Column = "size"
	SkipColumn Column = "_"
)

// Columns lists the fields of a line. If the key is the only one, it is the whole line.
type Columns []Column

// ParseColumns reads a list such as "key", "key,size" or "_,key,size".
func ParseColumns(list string) (Columns, error) {
	var columns Columns
	for name := range strings.SplitSeq(list, ",") {
		c := Column(strings.TrimSpace(name))
		if c != KeyColumn && c != SizeColumn && c != SkipColumn {
			return nil, fmt.Errorf("%q is not a column: use key, size, or _ for one to skip", name)
		}
		columns = append(columns, c)
	}
	if !columns.valid() {
		return nil, fmt.Errorf("%q must name key once, and size at most once", list)
	}
	return columns, nil
}

func (cs Columns) valid() bool {
	counts := map[Column]int{}
	for _, c := range cs {
		counts[c]++
	}
	return counts[KeyColumn] == 1 && counts[SizeColumn] <= 1
}

func (cs Columns) sized() bool { return slices.Contains(cs, SizeColumn) }

// String returns the list as [ParseColumns] reads it.
func (cs Columns) String() string {
	names := make([]string, len(cs))
	for i, c := range cs {
		names[i] = string(c)
	}
	return strings.Join(names, ",")
}

var (
	keyName  = regexp.MustCompile(`^(# ?)?((?i:([a-z]+[ _-])?(keys?|id|url|uri|path|object|block|lba))|[A-Za-z]+(Key|Id|ID))$`)
	sizeName = regexp.MustCompile(`(?i)^([a-z]+[ _-]?)?(size|bytes|length|len|weight|cost)([ _-]?\(?(in[ _])?(bytes|b)\)?)?$`)
)

// columnNamed returns the column that a header's field names, if any.
func columnNamed(name string) (Column, bool) {
	switch {
	case name == "": // a data frame's index
		return SkipColumn, true
	case sizeName.MatchString(name):
		return SizeColumn, true
	case keyName.MatchString(name):
		return KeyColumn, true
	}
	return "", false
}
