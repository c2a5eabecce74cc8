package trace

import (
	"fmt"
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

func (c Column) isRead() bool { return c != SkipColumn }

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

// A Separator divides a line into fields.
type Separator rune

const (
	tabs      Separator = '\t'
	spaces    Separator = ' '
	wholeLine Separator = '\uffff' // the CSV reader must have one, and this is no character

	// separators puts first those that keys are least likely to hold.
	separators = "\t;,| "
)

var separatorNames = map[Separator]string{tabs: "tab", ';': "semicolon", ',': "comma", '|': "bar", spaces: "space"}

// ParseSeparator reads a separator's name, or the character itself.
func ParseSeparator(text string) (Separator, error) {
	for sep, name := range separatorNames {
		if text == name || text == string(sep) {
			return sep, nil
		}
	}
	return 0, fmt.Errorf("%q is not a separator: use tab, semicolon, comma, bar or space", text)
}

func (s Separator) String() string { return separatorNames[s] }
