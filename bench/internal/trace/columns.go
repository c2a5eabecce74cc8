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

	// These win where a header has several of the above, as in "client_id,key,key_size,value_size".
	bestKeyName  = regexp.MustCompile(`(?i)^(# ?)?((cache|obj|object)[ _-]?)?key$`)
	bestSizeName = regexp.MustCompile(`(?i)^((value|obj|object)[ _-]?)?(size|bytes)([ _-]?\(?(in[ _])?(bytes|b)\)?)?$`)

	// amountName matches what may be a size in other words or units, or a number of requests.
	amountName = regexp.MustCompile(`(?i)size|byte|length|(^|[^a-z])([kmg]i?b|counts?|hits|requests|freq(uency)?)($|[^a-z])|gr(ö|oe)(ß|ss)e|taille|tama[ñn]`)
)

// columnsNamed returns the columns of a header, valid or not, and how many named ones it skips.
func columnsNamed(names []string) (columns Columns, ignored int) {
	hasBestKey, hasBestSize := slices.ContainsFunc(names, bestKeyName.MatchString), slices.ContainsFunc(names, bestSizeName.MatchString)
	for _, name := range names {
		c := SkipColumn
		switch {
		case sizeName.MatchString(name) && (!hasBestSize || bestSizeName.MatchString(name)):
			c = SizeColumn
		case keyName.MatchString(name) && (!hasBestKey || bestKeyName.MatchString(name)):
			c = KeyColumn
		case name != "": // a data frame's index has none
			ignored++
		}
		columns = append(columns, c)
	}
	if len(columns) == 2 && columns.sized() && ignored == 1 {
		columns[slices.Index(columns, SkipColumn)], ignored = KeyColumn, 0 // whatever has the size
	}
	return columns, ignored
}

// namedBy reports whether some fields are a header for the columns.
func (cs Columns) namedBy(names []string) bool {
	if len(names) != len(cs) {
		return false
	}
	if i := slices.Index(cs, SizeColumn); i >= 0 && sizeName.MatchString(names[i]) {
		return true
	}
	return keyName.MatchString(names[slices.Index(cs, KeyColumn)]) && (!cs.sized() || !strings.ContainsAny(names[slices.Index(cs, SizeColumn)], "0123456789"))
}
