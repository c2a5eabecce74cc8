package trace

import (
	"regexp"
	"strings"
)

// A text key stands out if each one has this many numbers for company.
const numbersPerStray = 4

var (
	rounded   = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)
	totalName = regexp.MustCompile(`(?i)^((grand )?total|sum):?$`)
	sizeAtEnd = regexp.MustCompile(`[\t;,] *\d+$`)
)

// doubts gathers the signs, over a whole file, that its inferred layout is wrong.
type doubts struct {
	repeats, resizes int
	firstResize      line
	numbers, texts   int // distinct keys
	firstText        line
	total            line // the latest line, if it is the first with the key "Total"
}

func (d *doubts) repeat(l line, resized bool) {
	d.total = line{}
	d.repeats++
	if resized {
		d.resizes++
		if d.resizes == 1 {
			d.firstResize = l
		}
	}
}

func (d *doubts) newKey(l line, key string, y *layout) error {
	d.total = (line{})
	if totalName.MatchString(key) {
		d.total = l
	}
	if isDigits(key) {
		d.numbers++
		return nil
	}
	d.texts++
	if d.texts == 1 {
		d.firstText = l
	}
	if rounded.MatchString(key) {
		return l.errorf("a spreadsheet has rounded this key, so different keys may look alike: export the keys as text, or pass --columns %v to keep it", y.columns)
	}
	if y.sep != wholeLine {
		return nil
	}
	switch text := strings.TrimSpace(l.text); {
	case strings.HasPrefix(text, "# "):
		return l.errorf("this could be a comment or a key: delete it, or %s", fixWholeLine)
	case sizeAtEnd.MatchString(text):
		return l.errorf("this seems to have a size, and other lines do not: give all of them one, or %s", fixWholeLine)
	}
	return nil
}

func (d *doubts) verdict(y *layout) error {
	// Sizes do change, but not at most requests: "user 17" and "user 18" are keys.
	if y.header.text == "" && 2*d.resizes > d.repeats {
		return d.firstResize.errorf("the number differs from this key's first, as at most repeats, so it may not be a size: pass --columns key,size if it is, or %s", fixWholeLine)
	}
	if d.total.text != "" {
		return d.total.errorf("the last line could be a total or a request: delete it, or pass --columns %v to keep it", y.columns)
	}
	const mostStrays = 5 // a title, a header, a rule, a total
	if d.texts > 0 && d.texts <= mostStrays && d.numbers >= numbersPerStray*d.texts {
		return d.firstText.errorf("this is text among keys that are numbers: rename a header to key, delete any other such line, or pass --columns %v to keep it", y.columns)
	}
	return nil
}
