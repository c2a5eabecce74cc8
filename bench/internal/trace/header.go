package trace

import (
	"regexp"
	"slices"
	"strings"
)

// The names of a column, with the surest first: "key" wins over "client_id", and "value_size" over "key_size".
var (
	keyNames = []*regexp.Regexp{
		regexp.MustCompile(`(?i)^(# ?)?((cache|obj|object)[ _-]?)?key$`),
		regexp.MustCompile(`^(# ?)?((?i:([a-z]+[ _-])?(keys?|id|url|uri|path|object|block|lba))|[A-Za-z]+(Key|Id|ID))$`),
	}
	sizeNames = []*regexp.Regexp{
		regexp.MustCompile(`(?i)^((value|obj|object)[ _-]?)?(size|bytes)` + inBytes),
		regexp.MustCompile(`(?i)^([a-z]+[ _-]?)?(size|bytes|length|len|weight|cost)` + inBytes),
	}
	// In a log, an id is as often the client's as the key. It counts beside columns that cannot be the key.
	idName    = regexp.MustCompile(`(?i)id$`)
	neverKeys = regexp.MustCompile(`(?i)time|date|size|^(|ts|op|operation|method|status)$`)
	// amountName matches what may be a size in other units, or a number of requests.
	amountName = regexp.MustCompile(`(?i)size|byte|(^|[^a-z])([kmg]i?b|counts?|hits|requests|freq(uency)?)($|[^a-z])`)
)

const inBytes = `([ _-]?\(?(in[ _])?(bytes|b)\)?)?$`

// maxTitles bounds the lines above a header, other than comments.
const maxTitles = 20

// columnsNamed returns the columns of a header, which may not be valid.
func columnsNamed(names []string) Columns {
	columns := slices.Repeat(Columns{SkipColumn}, len(names))
	mark := func(c Column, patterns []*regexp.Regexp) {
		for _, pattern := range patterns {
			for i, name := range names {
				if pattern.MatchString(name) {
					columns[i] = c
				}
			}
			if slices.Contains(columns, c) {
				return
			}
		}
	}
	mark(KeyColumn, keyNames)
	mark(SizeColumn, sizeNames)
	return columns
}

// asHeader returns the columns of a file that has r for its header, or nil if r cannot be one.
func (r record) asHeader(given Columns) Columns {
	names := r.fields[:r.filled]
	if slices.ContainsFunc(names, func(name string) bool { return name != "" && hasDigit(name[:1]) }) {
		return nil
	}
	if given == nil {
		if columns := columnsNamed(names); slices.Contains(columns, KeyColumn) {
			return columns
		}
		return nil
	}
	if !r.has(len(given)) {
		return nil
	}
	if size := slices.Index(given, SizeColumn); size >= 0 {
		if name := r.fields[size]; name == "" || name == noBytes || hasDigit(name) {
			return nil
		}
	} else if columnsNamed([]string{r.fields[slices.Index(given, KeyColumn)]})[0] != KeyColumn {
		return nil
	}
	return given
}

// findHeader returns the layout that a header among the first records declares, or nil.
func findHeader(head []record, sep Separator, given Columns) *layout {
	titles := 0
	for i, r := range head {
		if titles > maxTitles {
			break
		}
		if !r.isComment() {
			titles++
		}
		y := &layout{columns: r.asHeader(given), sep: sep, header: r}
		if y.columns == nil || len(r.fields) == 1 && sep != wholeLine || i+1 < len(head) && !y.heads(head[i+1], given) {
			continue
		}
		// Below a request, these words are a request too.
		if slices.ContainsFunc(head[:i], y.isRequest) {
			break
		}
		return y
	}
	return nil
}

// heads tells a header from a title or a request that has a known word, by the next record.
func (y *layout) heads(next record, given Columns) bool {
	switch {
	case next.asHeader(given) != nil, y.header.isComment() && next.isComment():
		return false
	case y.sep == spaces && !y.columns.sized():
		return next.has(len(y.columns)) && hasDigit(next.text) && !hasDigit(y.header.text)
	case y.sep == spaces || !y.columns.sized():
		return next.has(len(y.columns))
	}
	return true
}

func (y *layout) isRequest(r record) bool {
	if r.isComment() || !y.columns.valid() || r.filled != len(y.columns) {
		return false
	}
	_, _, err := y.parse(r)
	return err == nil && (len(y.columns) > 1 || !strings.Contains(r.text, " "))
}

func (r record) isComment() bool { return strings.HasPrefix(r.fields[0], "#") }

func hasDigit(s string) bool { return strings.ContainsAny(s, "0123456789") }
