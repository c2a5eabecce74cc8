package analysis

import (
	"slices"

	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/tree"
)

// A binding says that a scan's rows matter only if a column equals some value: removing the others
// from the table leaves the result as it is. A binding holds whatever the other scans contain. So
// bindings can be chained: if one scan's rows are limited, so are the values that they offer the next.
type binding struct {
	column   column
	part     keys.Part
	operator string
	value    value
}

// conditions is what the rows of a scan must meet to matter.
type conditions struct {
	bindings []binding
	// alternatives has the arms of each OR of which every arm has bindings. A row must meet all of one arm's.
	alternatives [][][]binding
	// filters are SQL that keeps rows out of the companion, and so lets it use a partial index. They are in no key.
	filters []string
}

// An equality is a condition that a row must meet. Its sides may be in different scopes.
type equality struct {
	node  *tree.Node
	sides [2]operand
}

type operand struct {
	scope *scope
	expr  *tree.Node
	array bool
	// limited reports whether the condition removes the rows of a FROM item, and not only the
	// matches that an outer join finds for them.
	limited func(v *tree.Node) bool
}

// A binder finds the bindings of all the scans of a statement.
type binder struct {
	resolver
	constants map[sqltext.Location]string
	found     map[*scan]*conditions
}

func (b *binder) conditionsOf(s *scan) *conditions {
	if b.found[s] == nil {
		b.found[s] = new(conditions)
	}
	return b.found[s]
}

// bindFrom visits a FROM item, and returns the numbers of the range table entries in it.
func (b *binder) bindFrom(s *scope, item *tree.Node) (entries []int64) {
	var limited, nullable []int64
	switch item.Tag() {
	case "RANGETBLREF":
		return []int64{item.Int("rtindex")}
	case "FROMEXPR":
		for _, child := range item.Field("fromlist").Items() {
			entries = append(entries, b.bindFrom(s, child)...)
		}
		limited = entries
	case "JOINEXPR":
		left := b.bindFrom(s, item.Field("larg"))
		right := b.bindFrom(s, item.Field("rarg"))
		entries = slices.Concat(left, right, []int64{item.Int("rtindex")})
		limited = map[int64][]int64{joinInner: entries, joinLeft: right, joinRight: left}[item.Int("jointype")]
		nullable = map[int64][]int64{joinFull: entries, joinLeft: right, joinRight: left}[item.Int("jointype")]
	}
	b.bindCondition(s, item.Field("quals"), 0, limited)
	for _, number := range nullable {
		if scan := b.scans[s.query.Field("rtable").Item(number)]; scan != nil {
			scan.nullable = true
		}
	}
	return entries
}

// bindCondition visits a condition that removes rows of some entries, which are so many scopes up.
func (b *binder) bindCondition(s *scope, n *tree.Node, levels int64, entries []int64) {
	limited := func(v *tree.Node) bool {
		return v.Int("varlevelsup") == levels && slices.Contains(entries, v.Int("varno"))
	}
	subquery := n.Field("subselect")
	switch tag := n.Tag(); {
	case tag == "BOOLEXPR" && n.Field("boolop").Token() == "and":
		for _, conjunct := range n.Field("args").Items() {
			b.bindCondition(s, conjunct, levels, entries)
		}
	case tag == "BOOLEXPR" && n.Field("boolop").Token() == "or":
		b.bindOr(s, n.Field("args").Items(), levels, entries)
	case tag == "BOOLEXPR" && n.Field("boolop").Token() == "not":
		b.filter(operand{scope: s, expr: n.Field("args").Item(1), limited: limited}, " OPERATOR(pg_catalog.=) false")
	case tag == "VAR":
		b.filter(operand{scope: s, expr: n, limited: limited}, "")
	case tag == "NULLTEST" && n.Int("nulltesttype") == testIsNotNull:
		b.filter(operand{scope: s, expr: n.Field("arg"), limited: limited}, " IS NOT NULL")
	case tag == "NULLTEST" && n.Int("nulltesttype") == testIsNull && b.isNeverPadded(s, uncast(n.Field("arg"))):
		b.filter(operand{scope: s, expr: n.Field("arg"), limited: limited}, " IS NULL")
	case tag == "OPEXPR", tag == "SCALARARRAYOPEXPR" && n.Is("useOr"):
		args := n.Field("args")
		b.bindEquality(equality{n, [2]operand{{s, args.Item(1), false, limited}, {s, args.Item(2), tag != "OPEXPR", limited}}})
	case tag == "SUBLINK" && n.Int("subLinkType") == linkAny:
		b.bindIn(s, n.Field("testexpr"), subquery, limited)
	case tag == "SUBLINK" && n.Int("subLinkType") == linkExists && isEmptyWithoutInput(subquery):
		// An outer row passes only if some inner row meets the inner WHERE, so that limits the outer rows too.
		b.bindCondition(b.scopes[subquery], subquery.Field("jointree").Field("quals"), levels+1, entries)
	}
}

// maxArms and maxAlternatives bound the keys of a scan, and the work of choosing them.
const maxArms, maxAlternatives = 8, 4

func (b *binder) bindOr(s *scope, arms []*tree.Node, levels int64, entries []int64) {
	if len(arms) > maxArms {
		return
	}
	byScan := map[*scan][][]binding{}
	for _, arm := range arms {
		inArm := binder{resolver: b.resolver, constants: b.constants, found: map[*scan]*conditions{}}
		inArm.bindCondition(s, arm, levels, entries)
		for scan, c := range inArm.found {
			if len(c.bindings) > 0 {
				byScan[scan] = append(byScan[scan], c.bindings)
			}
		}
	}
	for scan, bound := range byScan {
		if c := b.conditionsOf(scan); len(bound) == len(arms) && len(c.alternatives) < maxAlternatives {
			c.alternatives = append(c.alternatives, bound)
		}
	}
}

// filter notes a test that a column must pass. test is the SQL that follows the column.
func (b *binder) filter(o operand, test string) {
	if !o.limited(uncast(o.expr)) {
		return
	}
	for _, target := range b.columns(o.scope, o.expr, pushdown) {
		c := b.conditionsOf(target.scan)
		c.filters = append(c.filters, columnSQL("t", target.column.Name, false)+test)
	}
}

// isNeverPadded reports whether an expression is a table's column that no outer join fills with NULL.
// If one does, to remove a row that fails IS NULL can make a row that passes.
func (b *binder) isNeverPadded(s *scope, v *tree.Node) bool {
	if s = s.up(v.Int("varlevelsup")); s == nil {
		return false
	}
	scan := b.scans[s.query.Field("rtable").Item(v.Int("varno"))]
	return scan != nil && !scan.nullable
}

func isEmptyWithoutInput(query *tree.Node) bool {
	return !query.Is("hasAggs") && query.Field("havingQual") == nil && query.Field("groupingSets") == nil && query.Field("setOperations") == nil
}

// bindIn visits the test of "x IN (subquery)", in which a parameter stands for a column of the subquery.
func (b *binder) bindIn(s *scope, test, subquery *tree.Node, limited func(*tree.Node) bool) {
	if test.Tag() == "BOOLEXPR" && test.Field("boolop").Token() == "and" {
		for _, conjunct := range test.Field("args").Items() {
			b.bindIn(s, conjunct, subquery, limited)
		}
	}
	param := uncast(test.Field("args").Item(2))
	if test.Tag() != "OPEXPR" || param.Int("paramkind") != paramSublink || subquery.Field("setOperations") != nil {
		return
	}
	inner := operand{
		scope:   b.scopes[subquery],
		expr:    subquery.Field("targetList").Item(param.Int("paramid")).Field("expr"),
		limited: func(v *tree.Node) bool { return v.Int("varlevelsup") == 0 && filtersCommute(subquery) },
	}
	b.bindEquality(equality{test, [2]operand{{s, test.Field("args").Item(1), false, limited}, inner}})
}

func (b *binder) bindEquality(e equality) {
	operator := b.facts.Operators[OID(e.node.Int("opno"))]
	class := keys.ClassOf(b.facts.Functions[operator.Function].Name)
	if class == keys.None || slices.Contains(b.facts.Nondeterministic, OID(e.node.Int("inputcollid"))) {
		return
	}
	for i, side := range e.sides {
		v, ok := b.valueOf(e.sides[1-i], class)
		expr, lower := unlower(side.expr)
		if !ok || side.array || !side.limited(expr) {
			continue
		}
		for _, target := range b.columns(side.scope, expr, pushdown) {
			if !b.fits(target, class, side.expr) || target.scan == v.from.scan {
				continue
			}
			c := b.conditionsOf(target.scan)
			bound := binding{target.column, keys.Part{Column: target.column.Name, Class: class, Lower: lower}, "OPERATOR(" + operator.Schema + ".=)", v}
			if v.isFlag(class) {
				c.filters = append(c.filters, bound.sql(""))
			} else {
				c.bindings = append(c.bindings, bound)
			}
		}
	}
}

const lowerOfText = 870

// unlower returns the argument of lower(), or else the expression.
func unlower(expr *tree.Node) (_ *tree.Node, lower bool) {
	if expr = uncast(expr); expr.Int("funcid") == lowerOfText {
		return uncast(expr.Field("args").Item(1)), true
	}
	return expr, false
}

// fits reports whether a column compares, and lowers, in its own table as the expression does in the statement.
func (b *binder) fits(r reference, class keys.Class, expr *tree.Node) bool {
	_, lower := unlower(expr)
	return b.facts.classOfColumn(r.column) == class && (!lower || uncast(expr).Int("inputcollid") == int64(r.column.Collation))
}
