package trace

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxTitles bounds the lines above a header, other than comments.
const maxTitles = 20

// findHeader looks for a header with known names, below any titles and comments. A title may
// read like a header too, as "Cache keys" does, so the last one wins.
func (y *layout) findHeader(sample []line, candidates []separator) (found bool, err error) {
	given, titles := y.columns, 0
	for i, l := range sample {
		above, below := sample[:i], sample[i+1:]
		if titles > maxTitles {
			break
		}
		if !isComment(l) {
			titles++
		}
		if slices.ContainsFunc(above, l.repeats) {
			continue
		}
		h, fault := readHeader(l, below, candidates, given)
		if h == nil {
			continue
		}
		// Further down, one word such as "path" may be a key like any other.
		single := len(h.columns) == 1
		if single && i > 0 && (len(below) == 0 || slices.ContainsFunc(below, l.repeats) || len(y.columns) > 1 && found) {
			continue
		}
		if request, ok := h.requestAmong(above, below); ok {
			if found || !h.columns.sized() {
				continue
			}
			fault = request.errorf("this could be a title or a request, above the header on line %d: "+
				"delete it, begin it with #, or move it below the header", l.number)
		}
		found, err = true, fault
		if fault == nil {
			y.columns, y.sep, y.titles = h.columns, h.sep, i
			y.setHeader(l)
		}
	}
	return found, err
}

func isComment(l line) bool { return strings.HasPrefix(strings.TrimLeft(l.text, ` "`), "#") }

// readHeader returns the layout that a line declares, or nil if it is no header. With an error,
// it is a header that does not say which column is which.
func readHeader(l line, below []line, candidates []separator, given Columns) (*layout, error) {
	h := &layout{}
	for _, h.sep = range append([]separator{wholeLine}, candidates...) {
		names, _ := h.split(l.text, h.sep)
		if slices.ContainsFunc(names, numeric.MatchString) {
			continue
		}
		if given != nil {
			h.columns = given
			if given.namedBy(names) && (len(given) == 1) == (h.sep == wholeLine) {
				return h, nil
			}
			continue
		}
		var ignored int
		h.columns, ignored = columnsNamed(names)
		known := h.columns.sized() || slices.Contains(h.columns, KeyColumn)
		switch {
		case h.columns.valid() && ignored == 0:
			return h, nil
		case !known || len(names) == 1 || !h.fits(below):
		case !h.columns.valid():
			return h, l.errorf("this header does not name exactly one key, and at most one size: %s", fixColumns)
		default:
			return h, h.checkIgnored(l, names, below)
		}
	}
	return nil, nil
}

// fits tells a header that has unknown names from a sentence that has a known word.
func (y *layout) fits(below []line) bool {
	if y.sep != spaces {
		return slices.ContainsFunc(below, func(l line) bool { return strings.ContainsRune(l.text, rune(y.sep)) })
	}
	_, ok := y.most(below, spaces, func(f []string) bool { return len(f) == len(y.columns) && slices.ContainsFunc(f, numeric.MatchString) })
	return ok
}

// checkIgnored refuses to skip numbers that may be the sizes, or stand for several requests.
func (y *layout) checkIgnored(header line, names []string, below []line) error {
	for i, name := range names {
		if y.columns.sized() || y.columns[i] != SkipColumn || !amountName.MatchString(name) {
			continue
		}
		if _, ok := y.most(below, y.sep, func(f []string) bool { return i < len(f) && numeric.MatchString(f[i]) }); ok {
			sized := slices.Clone(y.columns)
			sized[i] = SizeColumn
			return header.errorf("%s could be a size or a number of requests: pass --columns %v if it is a size in bytes, or --columns %v to skip it",
				quote(name), sized, y.columns)
		}
	}
	return nil
}

// requestAmong returns a line above the header that looks like the requests below it.
func (y *layout) requestAmong(above, below []line) (_ line, found bool) {
	if len(above) == 0 || !y.columns.valid() {
		return line{}, false
	}
	shapeIn := func(l line) (_ shape, ok bool) {
		trial := layout{columns: y.columns, sep: y.sep} // parse would learn a size's marks from a title
		key, _, err := trial.parse(l)
		return shapeOf(key), key != "" && err == nil
	}
	shapes := map[shape]bool{}
	for _, l := range below {
		if s, ok := shapeIn(l); ok {
			shapes[s] = true
		}
	}
	for _, l := range above {
		if s, ok := shapeIn(l); ok && shapes[s] {
			return l, true
		}
	}
	return line{}, false
}

// A shape is what the keys of a trace tend to share, and a title does not.
type shape struct {
	first rune // any digit is 0, and any letter a or A
	words int
}

func shapeOf(key string) shape {
	first, _ := utf8.DecodeRuneInString(key)
	switch {
	case unicode.IsDigit(first):
		first = '0'
	case unicode.IsUpper(first):
		first = 'A'
	case unicode.IsLetter(first):
		first = 'a'
	}
	return shape{first, len(strings.Fields(key))}
}
