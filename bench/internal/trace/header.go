package trace

import (
	"regexp"
	"slices"
	"strings"
)

var (
	// The names of a column, with the surest first: "key" wins over "client_id", and "size" over "cost".
	keyNames = []*regexp.Regexp{
		regexp.MustCompile(`(?i)^(# ?)?((cache|obj|object)[ _-]?)?key$`),
		regexp.MustCompile(`^(# ?)?((?i:([a-z]+[ _-])?(keys?|id|url|uri|path|object|block|lba))|[A-Za-z]+(Key|Id|ID))$`),
	}
	sizeNames = []*regexp.Regexp{
		regexp.MustCompile(`(?i)^((value|obj|object)[ _-]?)?(size|bytes)` + inBytes),
		regexp.MustCompile(`(?i)^((value|item|entry|content|body|response|payload|file|data)[ _-]?)?(size|bytes|length|len|weight|cost)` + inBytes),
	}
	// In a log, "id" or "api_key" is as often the client's as the key. So such a name counts only beside neverKeys.
	plainKeyName = regexp.MustCompile(`(?i)^(# ?)?((cache|obj|object)[ _-]?)?(keys?|url|uri|path|object|block|lba)$`)
	neverKeys    = regexp.MustCompile(`(?i)time|size|(^|[ _-])date|^(|ts|op|operation|method|status)$`)
	// amountName matches what may be a size in other units, or a number of requests.
	amountName = regexp.MustCompile(`(?i)size|byte|length|(^|[^a-z])([kmg]i?b|len|weight|cost|counts?|hits|requests|freq(uency)?)($|[^a-z])`)
	timeName   = regexp.MustCompile(`(?i)^(date|time|datetime|timestamp|ts)$`)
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
	columns, isHeader := given, false
	switch {
	case given == nil:
		columns = columnsNamed(names)
		isHeader = slices.Contains(columns, KeyColumn)
	case !r.has(len(given)):
	case given.sized():
		name := r.fields[slices.Index(given, SizeColumn)]
		isHeader = name != "" && name != noBytes && !hasDigit(name)
	default:
		keyAt := slices.Index(given, KeyColumn)
		isHeader = columnsNamed(r.fields[keyAt:][:1])[0] == KeyColumn || len(given) > 1 && slices.ContainsFunc(names, timeName.MatchString)
	}
	if !isHeader {
		return nil
	}
	return columns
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
	if next.asHeader(given) != nil || y.header.isComment() && next.isComment() {
		return false
	}
	return y.fits(next) || y.columns.sized() && y.sep != spaces
}

// checkHeader refuses names that leave the key or the size in doubt, unless the user has given the columns.
func (y *layout) checkHeader(given Columns) error {
	if !y.columns.valid() {
		return y.header.errorf("the header names several keys or sizes: %s", fixColumns)
	}
	keyAt := slices.Index(y.columns, KeyColumn)
	for i, c := range y.columns {
		switch name := y.header.fields[i]; {
		case c != SkipColumn, given != nil:
		case !y.columns.sized() && amountName.MatchString(name):
			return y.header.errorf("column %d could be a size or a number of requests: pass --columns %v to skip it, or name it size there if it is in bytes", i+1, y.columns)
		case !plainKeyName.MatchString(y.header.fields[keyAt]) && !neverKeys.MatchString(name):
			return y.header.errorf("the key could be column %d or %d: pass --columns %v for the former", keyAt+1, i+1, y.columns)
		}
	}
	return nil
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
