package analysis

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/querycache/internal/keys"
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

// A value is what a column is compared with.
type value struct {
	sql   string    // an expression of parameters and constants, unless from is set
	count float64   // of the elements, if sql is an array
	from  reference // a column of another scan
	lower bool      // of that column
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
	sql string
}

// bindFrom visits a FROM item, and returns the numbers of the range table entries in it.
func (b *binder) bindFrom(s *scope, item *tree.Node) (entries []int64) {
	var limited []int64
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
	}
	b.bindCondition(s, item.Field("quals"), 0, limited)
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
			if b.fits(target, class, side.expr) && target.scan != v.from.scan {
				part := keys.Part{Column: target.column.Name, Class: class, Lower: lower}
				target.scan.bindings = append(target.scan.bindings, binding{target.column, part, "OPERATOR(" + operator.Schema + ".=)", v})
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

// unknownLength is the guess at the length of an array argument.
const unknownLength = 10

func (b *binder) valueOf(o operand, class keys.Class) (_ value, ok bool) {
	expr, lower := unlower(o.expr)
	var origins []reference
	switch tag := expr.Tag(); {
	case tag == "ARRAYEXPR" && o.array:
		var elements []string
		for _, element := range expr.Field("elements").Items() {
			elements = append(elements, b.scalar(element, class))
		}
		ok = len(elements) > 0 && !slices.Contains(elements, "")
		return value{sql: "ARRAY[" + strings.Join(elements, ", ") + "]", count: float64(len(elements))}, ok
	case o.array:
		element, isArray := strings.CutPrefix(b.facts.Types[OID(expr.Int("paramtype"))].Base, "_")
		return value{sql: parameter(expr), count: unknownLength}, parameter(expr) != "" && isArray && keys.ClassOf(element) == class
	case tag == "SUBLINK" && expr.Int("subLinkType") == linkScalar:
		origins = b.output(expr.Field("subselect"), 1, origin)
	case tag == "VAR":
		origins = b.columns(o.scope, expr, origin)
	default:
		sql := b.scalar(o.expr, class)
		return value{sql: sql}, sql != ""
	}
	if len(origins) == 0 {
		return value{}, false
	}
	return value{from: origins[0], lower: lower}, b.fits(origins[0], class, o.expr)
}

func parameter(n *tree.Node) string {
	if n.Tag() != "PARAM" || n.Int("paramkind") != paramExternal {
		return ""
	}
	return "$" + n.Field("paramid").Token()
}

const defaultCollation = 100

// scalar returns the SQL of a parameter or a constant, or "".
func (b *binder) scalar(n *tree.Node, class keys.Class) string {
	expr, lower := unlower(n)
	sql := ""
	switch {
	case b.facts.classOfType(expr.Int("paramtype")) == class:
		sql = parameter(expr)
	case b.facts.classOfType(expr.Int("consttype")) == class:
		sql = b.constant(expr, class)
	}
	switch {
	case !lower || sql == "":
		return sql
	case uncast(n).Int("inputcollid") == defaultCollation:
		return "pg_catalog.lower(" + sql + ")"
	}
	return ""
}

// plainText needs no escape, and has the same bytes in every encoding.
var plainText = regexp.MustCompile(`^[ -&(-\[\]-~]*$`)

// constant reads the bytes of an integer or a text as a little-endian server keeps them. On any other,
// the integer is not found in the statement, and the text's header is not its length.
func (b *binder) constant(n *tree.Node, class keys.Class) string {
	var datum []byte
	for _, item := range n.Field("constvalue").Items() {
		datum = append(datum, byte(item.Number()))
	}
	switch {
	case class == keys.Integer && len(datum) == 8:
		digits := strconv.FormatInt(int64(binary.LittleEndian.Uint64(datum)), 10)
		if strings.Contains(b.sql, digits) {
			return "(" + digits + ")"
		}
	case class == keys.Text && len(datum) >= 4 && int(binary.LittleEndian.Uint32(datum)) == len(datum)<<2 && plainText.Match(datum[4:]):
		return "'" + string(datum[4:]) + "'::pg_catalog.text"
	}
	return ""
}
