package sourcetest

import (
	"fmt"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

func quote(s string) string {
	const most = 48
	if len(s) > most {
		return fmt.Sprintf("%+q…%+q (%d bytes)", s[:most/2], s[len(s)-most/2:], len(s))
	}
	return fmt.Sprintf("%+q", s)
}

func (p place) String() string {
	return fmt.Sprintf("table %q, partition %s", p.table, quote(p.partition))
}

func (r row) String() string { return quote(r.key) + " = " + quote(r.value) }

func (r span) String() string {
	s := fmt.Sprintf("[%s, %s)", quote(r.start), quote(r.end))
	if r.reverse {
		s += " in reverse"
	}
	if r.limit > 0 {
		s += fmt.Sprintf(" with limit %d", r.limit)
	}
	return s
}

func (c readCall) String() string { return fmt.Sprintf("Read of %v, range %v", c.place, c.span) }

func (w mutation) String() string {
	switch w.op {
	case rowcache.OpPut:
		return fmt.Sprintf("put %v in %v", w.row, w.place)
	case rowcache.OpDelete:
		return fmt.Sprintf("delete %s in %v", quote(w.key), w.place)
	}
	return fmt.Sprintf("delete %v in %v", span{start: w.key, end: w.end}, w.place)
}

// A writeCall is one call of Write.
type writeCall []mutation

func (c writeCall) String() string {
	const most = 3
	var parts []string
	for _, w := range c[:min(most, len(c))] {
		parts = append(parts, w.String())
	}
	if len(c) > most {
		parts = append(parts, fmt.Sprintf("%d more", len(c)-most))
	}
	return "Write of {" + strings.Join(parts, "; ") + "}"
}

// compare describes the first difference, if there is one.
func (c readCall) compare(got, want []row) error {
	for i := range max(len(got), len(want)) {
		switch {
		case i == len(got):
			return fmt.Errorf("%v: ended after %d of %d rows, without %v", c, i, len(want), want[i])
		case i == len(want):
			return fmt.Errorf("%v: should end after %d rows, and went on with %v", c, i, got[i])
		case got[i] != want[i]:
			return fmt.Errorf("%v: row %d is %v, and should be %v", c, i+1, got[i], want[i])
		}
	}
	return nil
}
