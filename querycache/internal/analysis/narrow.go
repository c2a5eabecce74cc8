package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/tree"
)

// maxScans bounds the work of choosing keys, which grows with the square of the scans.
const maxScans = 64

// Streamed says how the log has a table's columns.
type Streamed struct {
	Columns  []string // of a new row
	Identity []string // of an old row
}

// Dependencies says which changes drop a statement's results.
type Dependencies struct {
	// Whole has the tables of which any change does. Of the others, only a change under a key does.
	Whole []OID
	// Companion selects the keys of a result, given the statement's own arguments. Each of its rows has a
	// position in Limits, a position in that limit's [keys.Limit.Keys], and then the key's values. Those
	// of a link follow those of the identity. It is empty if there are no keys.
	//
	// It must run before the statement. A change that comes between the two then touches a key that it has
	// found, or else does not matter to the result.
	Companion string
	Limits    []keys.Limit
	// Summary says all that in words.
	Summary string
}

// A limit is the bindings that have been chosen for a scan.
type limit struct {
	scan     *scan
	arms     [][]binding // a row is kept if it meets all the bindings of any one
	filters  []string
	parent   *limit  // whose rows give some of the values
	share    float64 // of the table's rows that it is expected to keep
	identity []keys.Part
	inOldRow bool // the identity has all the bound columns
}

func (l *limit) bindings() []binding { return slices.Concat(l.arms...) }

func (l *limit) rows() float64 { return max(1, l.share*l.scan.table.size()) }

// Narrow finds the dependencies of a statement that [Statement.Check] has accepted.
func (s *Statement) Narrow(f *Facts, streamed map[OID]Streamed) Dependencies {
	b := binder{constants: s.masked.Constants, found: map[*scan]*conditions{}}
	if !f.UTF8 && strings.ContainsFunc(s.masked.Text, func(r rune) bool { return r > unicode.MaxASCII }) {
		b.constants = nil // the tree's locations count the bytes of another encoding
	}
	b.resolver = resolver{facts: f, scopes: map[*tree.Node]*scope{}, scans: map[*tree.Node]*scan{}, following: map[*tree.Node]bool{}}
	b.enter(s.query, nil)
	if len(b.order) > maxScans {
		return s.ByTable(f, "it has too many tables")
	}
	for _, n := range s.nodes {
		if scope := b.scopes[n]; scope != nil {
			b.bindFrom(scope, n.Field("jointree"))
		}
	}
	limits, rest := b.chooseLimits(streamed)
	var d Dependencies
	phrases := map[string]struct{}{}
	for _, scan := range rest {
		d.Whole = append(d.Whole, scan.oid)
		phrases[scan.table.Name+" by table"] = struct{}{}
	}
	for _, l := range limits {
		if !slices.Contains(d.Whole, l.scan.oid) {
			phrases[l.describe()] = struct{}{}
		}
	}
	d.Summary = strings.Join(slices.Sorted(maps.Keys(phrases)), "; ")
	d.Companion, d.Limits = companion(limits, d.Whole)
	return d
}

// ByTable returns the dependencies that are right for any statement.
func (s *Statement) ByTable(f *Facts, why string) Dependencies {
	var names []string
	for _, oid := range s.Tables {
		names = append(names, f.Tables[oid].Name)
	}
	return Dependencies{Whole: s.Tables, Summary: strings.Join(names, ", ") + " by table, since " + why}
}

func (l *limit) describe() string {
	var arms []string
	for _, arm := range l.arms {
		var columns []string
		for _, b := range arm {
			columns = append(columns, b.part.Column)
		}
		arms = append(arms, strings.Join(columns, ", "))
	}
	return l.scan.table.Name + " by " + strings.Join(slices.Compact(arms), " or ")
}

// chooseLimits takes the most selective limit first, since its rows can give keys to the later ones.
// Every order is right. A poor one only depends on more rows than it has to.
func (b *binder) chooseLimits(streamed map[OID]Streamed) (chosen []*limit, rest []*scan) {
	rest = slices.Clone(b.order)
	for {
		var candidates []*limit
		for _, scan := range rest {
			c := b.conditionsOf(scan)
			withoutOr := [][]binding{nil}
			for _, arms := range append([][][]binding{withoutOr}, c.alternatives...) {
				for _, parent := range append([]*limit{nil}, chosen...) {
					if l := newLimit(b.facts, scan, c, arms, parent, streamed[scan.oid]); l != nil {
						candidates = append(candidates, l)
					}
				}
			}
		}
		if len(candidates) == 0 {
			return chosen, rest
		}
		best := slices.MinFunc(candidates, func(a, b *limit) int {
			return cmp.Or(cmp.Compare(a.share, b.share), len(a.arms)-len(b.arms), len(b.arms[0])-len(a.arms[0]))
		})
		chosen = append(chosen, best)
		rest = slices.DeleteFunc(rest, func(s *scan) bool { return s == best.scan })
	}
}

// newLimit returns nil if the arguments and the parent's rows do not limit the scan in each of the arms.
func newLimit(f *Facts, s *scan, c *conditions, arms [][]binding, parent *limit, streamed Streamed) *limit {
	l := &limit{scan: s, filters: c.filters, inOldRow: true}
	for _, arm := range arms {
		if arm = keyOf(slices.Concat(c.bindings, arm), parent, streamed); len(arm) == 0 {
			return nil
		}
		share := 1.0
		for _, b := range arm {
			values := max(1, b.value.count)
			if b.value.from.scan != nil {
				l.parent = parent
				values = parent.rows()
			}
			share *= min(1, values/s.table.distinct(b))
			l.inOldRow = l.inOldRow && slices.Contains(streamed.Identity, b.part.Column)
		}
		l.share += share
		l.arms = append(l.arms, arm)
	}
	l.identity = identityParts(f, s.table, streamed)
	tooMany := s.table.Rows > 0 && l.rows() > keys.MaxPerResult
	// Under row security, the companion would find fewer rows than a view's owner does.
	if s.table.RowSecurity || !l.inOldRow && (len(l.identity) == 0 || tooMany) {
		return nil
	}
	return l
}

// keyOf returns one binding for each column that the log has, and that the arguments or the parent's rows give values for.
// The companion takes a key's values from each of the parent's rows in turn, so they must be of one row in the statement too.
func keyOf(bindings []binding, parent *limit, streamed Streamed) (key []binding) {
	unbound := func(column string) bool {
		return !slices.ContainsFunc(key, func(b binding) bool { return b.part.Column == column })
	}
	hasValues := func(from reference) bool {
		ofOtherRow := func(b binding) bool { return b.value.from.scan != nil && !b.value.from.sameRow(from) }
		return from.scan == nil || parent != nil && from.scan == parent.scan && !slices.ContainsFunc(key, ofOtherRow)
	}
	for _, b := range bindings {
		if hasValues(b.value.from) && slices.Contains(streamed.Columns, b.part.Column) && unbound(b.part.Column) {
			key = append(key, b)
		}
	}
	if len(streamed.Identity) > 0 && !slices.ContainsFunc(streamed.Identity, unbound) { // the identity finds one row by itself
		key = slices.DeleteFunc(key, func(b binding) bool { return !slices.Contains(streamed.Identity, b.part.Column) })
	}
	slices.SortFunc(key, func(a, b binding) int { return strings.Compare(a.part.Column, b.part.Column) })
	return key
}

// identityParts leaves out the columns that cannot be hashed. Rows that differ only in those then change together.
func identityParts(f *Facts, t *table, streamed Streamed) (parts []keys.Part) {
	for _, c := range t.Columns {
		if class := f.classOfColumn(c); class != keys.None && slices.Contains(streamed.Identity, c.Name) {
			parts = append(parts, keys.Part{Column: c.Name, Class: class})
		}
	}
	slices.SortFunc(parts, byColumn)
	return parts
}

// isUnique reports whether no two of a table's rows have one hash of some parts.
func (t *table) isUnique(parts []keys.Part) (unique bool) {
	for _, c := range t.Columns {
		if !c.Primary {
			continue
		}
		unique = slices.ContainsFunc(parts, func(p keys.Part) bool { return p.Column == c.Name && p.Class != keys.Caseless })
		if !unique {
			break
		}
	}
	return unique
}

// size guesses for a table that has no statistics yet.
func (t *table) size() float64 {
	if t.Rows > 0 {
		return t.Rows
	}
	return 10_000
}

// distinct estimates how many values a bound column has. With no statistics, it takes a column that looks
// like a foreign key to have many, and a status to have few.
func (t *table) distinct(b binding) float64 {
	switch c, class := b.column, b.part.Class; {
	case c.Unique:
		return t.size()
	case c.Distinct > 0:
		return c.Distinct
	case c.Distinct < 0:
		return max(1, -c.Distinct*t.size())
	case class == keys.Bool || class == keys.Enum:
		return 2
	case c.Indexed || class == keys.Integer || class == keys.UUID:
		return max(1, t.size()/4)
	}
	return 20
}
