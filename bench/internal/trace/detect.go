package trace

import (
	"regexp"
	"slices"
	"strings"
)

const sampleLines = 1000

const fixColumns = "name the fields, as in --columns key,size or --columns _,key,size (_ skips one), or " + fixWholeLine

// numeric is wider than a valid size, so that a bad size is reported as one.
var numeric = regexp.MustCompile(`^[-+]?\d[\d.,'’ \x{a0}\x{202f}]*([eE][-+]?\d+| ?[kKMG]?i?B)?$`)

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// detect finds the layout from the first lines.
func detect(sample []line, columns Columns) (*layout, error) {
	candidates := separators
	if len(sample) > 0 {
		// Excel's way to declare the separator.
		if s, ok := strings.CutPrefix(sample[0].text, "sep="); ok && len(s) == 1 && slices.Contains(separators, separator(s[0])) {
			candidates = []separator{separator(s[0])}
			sample = sample[1:]
		}
	}
	if len(sample) == 0 {
		return nil, errEmpty
	}
	y := &layout{columns: columns, inferred: columns == nil, start: sample[0].number}
	if found, err := y.findHeader(sample, candidates); found {
		return y, err
	}
	if !y.inferred {
		return y, y.fit(sample, candidates)
	}
	return y, y.inferFromRows(sample, candidates)
}

func (y *layout) setHeader(l line) { y.header, y.start = l, l.number+1 }

// most returns the first line whose fields match, if at least half of all do.
func (y *layout) most(sample []line, sep separator, match func(fields []string) bool) (first line, ok bool) {
	n := 0
	for _, l := range slices.Backward(sample) {
		if fields, _ := y.split(l.text, sep); match(fields) {
			first = l
			n++
		}
	}
	return first, n > 0 && 2*n >= len(sample)
}

// fit finds the separator for columns that the user gave, and a header with unknown names.
func (y *layout) fit(sample []line, candidates []separator) error {
	if len(y.columns) > 1 {
		i := slices.IndexFunc(candidates, func(sep separator) bool {
			_, ok := y.most(sample, sep, func(f []string) bool { return len(f) == len(y.columns) })
			return ok
		})
		if i < 0 {
			return sample[0].errorf("no separator cuts the lines into the %d fields of --columns %v: name every field, with _ for one to skip",
				len(y.columns), y.columns)
		}
		y.sep = candidates[i]
	}
	fields, _ := y.split(sample[0].text, y.sep)
	if len(fields) != len(y.columns) {
		return nil
	}
	if i := slices.Index(y.columns, SizeColumn); i >= 0 && !strings.ContainsAny(fields[i], "0123456789") ||
		i < 0 && y.columns.namedBy(fields) {
		y.setHeader(sample[0])
	}
	return nil
}

// inferFromRows takes the columns from the shape of the lines.
func (y *layout) inferFromRows(sample []line, candidates []separator) error {
	for _, sep := range candidates {
		if _, ok := y.most(sample, sep, func(f []string) bool { return len(f) == 2 && numeric.MatchString(f[1]) }); !ok {
			continue
		}
		if f, _ := y.split(sample[0].text, sep); len(f) == 2 && !strings.ContainsAny(f[1], "0123456789") {
			return sample[0].errorf("%s is neither a size nor a known name for one: if this is a header, %s", quote(f[1]), fixColumns)
		}
		y.columns = Columns{KeyColumn, SizeColumn}
		y.sep = sep
		return nil
	}
	for _, sep := range candidates {
		// Words with spaces between them are text, unless one is a number.
		tabular := func(f []string) bool {
			return len(f) > 1 && (sep != spaces || slices.ContainsFunc(f, numeric.MatchString))
		}
		if l, ok := y.most(sample, sep, tabular); ok {
			return l.errorf("this has fields separated by %v, but not a key and a size: %s", sep, fixColumns)
		}
	}
	y.columns = Columns{KeyColumn}
	return nil
}
