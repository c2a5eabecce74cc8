package analysis

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/querycache/internal/keys"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/tree"
)

// A value is what a column is compared with.
type value struct {
	sql   string    // an expression of parameters and constants, unless from is set
	count float64   // of the elements, if sql is an array
	from  reference // a column of another scan
	lower bool      // of that column
}

// isFlag reports whether a value is a constant boolean or enum. So many rows share it that it is of little use in a key.
func (v value) isFlag(class keys.Class) bool {
	return (class == keys.Bool || class == keys.Enum) && v.from.scan == nil && !strings.Contains(v.sql, "$")
}

// unknownLength is the guess at the length of an array argument.
const unknownLength = 10

func (b *binder) valueOf(o operand, class keys.Class) (_ value, ok bool) {
	expr, lower := unlower(o.expr)
	var origins []reference
	switch tag, array := expr.Tag(), unnested(o.scope, expr); {
	case array != nil && !o.array && !lower:
		return b.valueOf(operand{scope: o.scope, expr: array, array: true}, class)
	case tag == "ARRAYEXPR" && o.array:
		var elements []string
		for _, element := range expr.Field("elements").Items() {
			elements = append(elements, b.scalar(element, class))
		}
		ok = len(elements) > 0 && !slices.Contains(elements, "")
		return value{sql: "ARRAY[" + strings.Join(elements, ", ") + "]", count: float64(len(elements))}, ok
	case o.array:
		sql, arrayType := parameter(expr), expr.Int("paramtype")
		if tag == "CONST" {
			sql, arrayType = b.constant(expr, keys.None), expr.Int("consttype")
		}
		element, isArray := strings.CutPrefix(b.facts.Types[OID(arrayType)].Base, "_")
		return value{sql: sql, count: unknownLength}, sql != "" && isArray && keys.ClassOf(element) == class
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

const unnestOfArray = 2331

// unnested returns the array whose elements are an expression's values, or nil.
func unnested(s *scope, expr *tree.Node) *tree.Node {
	if s = s.up(expr.Int("varlevelsup")); s != nil && expr.Tag() == "VAR" && expr.Int("varattno") == 1 {
		expr = s.query.Field("rtable").Item(expr.Int("varno")).Field("functions").Item(1).Field("funcexpr")
	}
	if expr.Int("funcid") != unnestOfArray {
		return nil
	}
	return expr.Field("args").Item(1)
}

func parameter(n *tree.Node) string {
	if n.Tag() != "PARAM" || n.Int("paramkind") != paramExternal {
		return ""
	}
	return "$" + n.Field("paramid").Token()
}

const defaultCollation, int4ToNumeric = 100, 1740

// scalar returns the SQL of a parameter or a constant, or "".
func (b *binder) scalar(n *tree.Node, class keys.Class) string {
	expr, lower := unlower(n)
	sql := ""
	switch {
	case class == keys.Numeric && expr.Int("funcid") == int4ToNumeric:
		sql = b.scalar(expr.Field("args").Item(1), keys.Integer)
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

// constant returns the SQL that a placeholder stands for. Any other constant is true, false or a view's, and is
// read from its bytes, as a little-endian server keeps them. On any other server, an enum is not found among the
// labels, and a text's header is not its length. The placeholders of these classes are NULL, and so have no bytes.
func (b *binder) constant(n *tree.Node, class keys.Class) string {
	if sql, masked := b.constants[sqltext.Location(n.Int("location"))]; masked {
		return "(" + sql + ")::" + b.facts.Types[OID(n.Int("consttype"))].Name
	}
	var datum []byte
	for _, item := range n.Field("constvalue").Items() {
		datum = append(datum, byte(item.Number()))
	}
	switch {
	case class == keys.Bool && len(datum) == 8:
		return strconv.FormatBool(binary.LittleEndian.Uint64(datum) != 0)
	case class == keys.Enum && len(datum) == 8:
		return b.facts.Labels[binary.LittleEndian.Uint32(datum)]
	case class == keys.Text && len(datum) >= 4 && int(binary.LittleEndian.Uint32(datum)) == len(datum)<<2 && plainText.Match(datum[4:]):
		return "'" + string(datum[4:]) + "'::pg_catalog.text"
	}
	return ""
}
