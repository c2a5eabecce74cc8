package analysis

import (
	"slices"

	"github.com/shoal/shoal/querycache/internal/tree"
)

// A scope is a query or a subquery. A column reference counts scopes upwards to find its table.
type scope struct {
	query  *tree.Node
	parent *scope
}

func (s *scope) up(levels int64) *scope {
	for ; levels > 0 && s != nil; levels-- {
		s = s.parent
	}
	return s
}

// A scan is one mention of a table. Two mentions of the same table are limited separately.
type scan struct {
	oid   OID
	table *table
	// nullable is set once the binder has left an outer join that can fill the scan's columns with NULL.
	nullable bool
}

// A reference is a column of a scan.
type reference struct {
	scan   *scan
	column column
	// uses has the mentions of CTEs that lead to the scan. Two mentions of one CTE each have a row of their own.
	uses []*tree.Node
}

// sameRow reports whether two references always read one row.
func (r reference) sameRow(other reference) bool {
	return r.scan == other.scan && slices.Equal(r.uses, other.uses)
}

// A resolver follows column references through joins, views, subqueries and CTEs, down to tables.
type resolver struct {
	facts  *Facts
	scopes map[*tree.Node]*scope // by query
	scans  map[*tree.Node]*scan  // by range table entry
	order  []*scan
	// following has the references that columns is in the middle of. In a sound tree, none leads back to itself.
	following map[*tree.Node]bool
}

func (r *resolver) enter(n *tree.Node, s *scope) {
	switch {
	case n.Tag() == "QUERY":
		s = &scope{query: n, parent: s}
		r.scopes[n] = s
	case isTable(n):
		oid := OID(n.Int("relid"))
		r.scans[n] = &scan{oid: oid, table: r.facts.Tables[oid]}
		r.order = append(r.order, r.scans[n])
	}
	for child := range n.Children() {
		r.enter(child, s)
	}
}

// A direction is what a column reference is followed for.
type direction bool

const (
	// origin finds the one column that has every value of the expression, other than NULL.
	origin direction = false
	// pushdown finds the columns to which a filter on the expression can be moved, with the same result.
	pushdown direction = true
)

// The casts from a narrower integer to a wider, which keep a value's text.
const int2ToInt4, int2ToInt8, int4ToInt8 = 313, 754, 481

// uncast returns an expression without the casts that change no value.
func uncast(n *tree.Node) *tree.Node {
	switch function := n.Int("funcid"); {
	case n.Tag() == "RELABELTYPE", n.Tag() == "ARRAYCOERCEEXPR" && uncast(n.Field("elemexpr")).Tag() == "CASETESTEXPR":
		return uncast(n.Field("arg"))
	case function == int2ToInt4 || function == int2ToInt8 || function == int4ToInt8:
		return uncast(n.Field("args").Item(1))
	}
	return n
}

// columns returns nothing unless the expression is a plain column that can be followed.
func (r *resolver) columns(s *scope, expr *tree.Node, d direction) []reference {
	expr = uncast(expr)
	if expr.Tag() != "VAR" {
		return nil
	}
	s = s.up(expr.Int("varlevelsup"))
	if s == nil || r.following[expr] {
		return nil
	}
	r.following[expr] = true
	defer delete(r.following, expr)
	entry := s.query.Field("rtable").Item(expr.Int("varno"))
	number := expr.Int("varattno")
	switch entry.Int("rtekind") {
	case entryRelation:
		if scan := r.scans[entry]; scan != nil && number > 0 {
			return []reference{{scan: scan, column: scan.table.Columns[number]}}
		}
	case entrySubquery:
		return r.output(entry.Field("subquery"), number, d)
	case entryJoin:
		return r.inner(s, entry.Field("joinaliasvars").Item(number), d)
	case entryGroup:
		return r.inner(s, entry.Field("groupexprs").Item(number), d)
	case entryCTE:
		// A filter on one use of a CTE says nothing of the rows that its other uses need.
		if cte := findCTE(s, entry); !cte.Is("cterecursive") && (d == origin || cte.Int("cterefcount") == 1) {
			found := r.output(cte.Field("ctequery"), number, d)
			for i := range found {
				found[i].uses = append(found[i].uses, entry)
			}
			return found
		}
	}
	return nil
}

// inner is columns, but moves no filter out of a subquery to a table that the subquery refers to.
func (r *resolver) inner(s *scope, expr *tree.Node, d direction) []reference {
	if d == pushdown && uncast(expr).Int("varlevelsup") != 0 {
		return nil
	}
	return r.columns(s, expr, d)
}

func findCTE(s *scope, entry *tree.Node) *tree.Node {
	if s = s.up(entry.Int("ctelevelsup")); s == nil {
		return nil
	}
	for _, cte := range s.query.Field("cteList").Items() {
		if cte.Field("ctename").Token() == entry.Field("ctename").Token() {
			return cte
		}
	}
	return nil
}

// output follows a column of a subquery's result.
func (r *resolver) output(query *tree.Node, number int64, d direction) (found []reference) {
	s := r.scopes[query]
	switch {
	case s == nil || d == pushdown && !filtersCommute(query):
		return nil
	case query.Field("setOperations") == nil:
		return r.inner(s, query.Field("targetList").Item(number).Field("expr"), d)
	case d == origin:
		return nil
	}
	for _, arm := range query.Field("rtable").Items() {
		found = append(found, r.output(arm.Field("subquery"), number, d)...)
	}
	return found
}

// filtersCommute reports whether a filter on a plain column of a query's result can be applied to its
// input instead. It cannot if a row that fails the filter can change or displace a row that passes.
// GROUP BY is no obstacle, since a plain column has one value in each group.
func filtersCommute(query *tree.Node) bool {
	return query.Field("limitCount") == nil && query.Field("limitOffset") == nil && query.Field("groupingSets") == nil &&
		!query.Is("hasWindowFuncs") && !query.Is("hasDistinctOn")
}
