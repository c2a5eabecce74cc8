package analysis

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/querycache/internal/keys"
)

// A branch is a part of the companion that selects the values of one key.
type branch struct {
	limit, key int // positions
	values     []string
	from       []string
	repeats    bool // many of its rows are expected to be equal
}

// companion returns a query for the keys of some limits, each of which comes after its parent.
func companion(limits []*limit, whole []OID) (sql string, all []keys.Limit) {
	var branches []branch
	var rows []string
	for i, l := range limits {
		out := keys.Limit{Table: l.scan.oid}
		joined := l.joinParts(limits)
		out.IsParent = len(joined) > 0
		// The server does not run a CTE that nothing reads.
		rows = append(rows, fmt.Sprintf("r%d AS MATERIALIZED (%s)", i, l.rowsSQL(joined, l.parentName(limits))))
		if !slices.Contains(whole, l.scan.oid) {
			for j, arm := range l.arms {
				b := branch{limit: i, key: j}
				out.Bound = append(out.Bound, b.selectBound(l, arm, l.parentName(limits)))
				branches = append(branches, b)
			}
			if !l.inOldRow {
				branches = append(branches, l.listRows(i, joined, &out))
			}
		}
		all = append(all, out)
	}
	if len(branches) == 0 {
		return "", nil
	}
	width := len(slices.MaxFunc(branches, func(a, b branch) int { return len(a.values) - len(b.values) }).values)
	var selects []string
	for _, b := range branches {
		selects = append(selects, b.sql(width))
	}
	return fmt.Sprintf("WITH %s %s LIMIT %d", strings.Join(rows, ", "), strings.Join(selects, " UNION ALL "), keys.MaxPerResult+1), all
}

func (b *branch) add(value string, class keys.Class) {
	// The branches may have different collations, which a union cannot merge.
	b.values = append(b.values, "("+class.TextSQL(value)+`) COLLATE pg_catalog."C"`)
}

func (b *branch) sql(width int) string {
	list := slices.Concat([]string{strconv.Itoa(b.limit), strconv.Itoa(b.key)}, b.values, slices.Repeat([]string{"NULL"}, width-len(b.values)))
	sql := "SELECT "
	if b.repeats {
		sql += "DISTINCT "
	}
	if len(b.from) == 0 {
		return sql + strings.Join(list, ", ")
	}
	return sql + strings.Join(list, ", ") + " FROM " + strings.Join(b.from, ", ")
}

func columnSQL(table, column string, lower bool) string {
	sql := pgx.Identifier{table, column}.Sanitize()
	if lower {
		return "pg_catalog.lower(" + sql + ")"
	}
	return sql
}

func (l *limit) parentName(limits []*limit) string {
	return "r" + strconv.Itoa(slices.Index(limits, l.parent))
}

// joinParts returns the columns whose values limit later scans.
func (l *limit) joinParts(limits []*limit) (parts []keys.Part) {
	for _, child := range limits {
		for _, b := range child.bindings() {
			if b.value.from.scan == l.scan {
				parts = append(parts, keys.Part{Column: b.value.from.column.Name, Class: b.part.Class.Verbatim()})
			}
		}
	}
	slices.SortFunc(parts, byColumn)
	return slices.Compact(parts)
}

func byColumn(a, b keys.Part) int { return strings.Compare(a.Column, b.Column) }

// rowsSQL selects the columns that the identities and the later limits need. It has no LIMIT of its own: if
// one cut its rows short, the keys of the next table would be incomplete with nothing to show it.
func (l *limit) rowsSQL(joined []keys.Part, parent string) string {
	var columns, arms []string
	parts := joined
	if !l.inOldRow {
		parts = slices.Concat(joined, l.identity)
	}
	for _, part := range parts {
		columns = append(columns, columnSQL("t", part.Column, false))
	}
	slices.Sort(columns)
	for _, arm := range l.arms {
		var conditions []string
		for _, b := range arm {
			conditions = append(conditions, b.sql(parent))
		}
		arms = append(arms, strings.Join(conditions, " AND "))
	}
	conditions := append([]string{"(" + strings.Join(arms, " OR ") + ")"}, l.filters...)
	return "SELECT " + strings.Join(slices.Compact(columns), ", ") + " FROM " + l.scan.table.Name + " t WHERE " + strings.Join(conditions, " AND ")
}

func (b binding) sql(parent string) string {
	value := b.value.sql
	if b.value.from.scan != nil {
		value = "ARRAY(SELECT " + columnSQL(parent, b.value.from.column.Name, b.value.lower) + " FROM " + parent + ")"
	}
	if b.value.from.scan != nil || b.value.count > 0 {
		value = "ANY(" + value + ")"
	}
	return columnSQL("t", b.part.Column, b.part.Lower) + " " + b.operator + " " + value
}

// Past manyRows, it costs less to remove a branch's duplicates than to send them. They also count against [keys.MaxPerResult].
const manyRows = 32

// selectBound makes the branch select the values that one arm of a limit binds, and returns their key.
func (b *branch) selectBound(l *limit, arm []binding, parent string) *keys.Key {
	if slices.ContainsFunc(arm, func(b binding) bool { return b.value.from.scan != nil }) {
		b.from = append(b.from, parent)
	}
	var parts []keys.Part
	for i, bound := range arm {
		value := bound.value.sql
		switch {
		case bound.value.from.scan != nil:
			value = columnSQL(parent, bound.value.from.column.Name, bound.value.lower)
			b.repeats = b.repeats || !bound.value.from.column.Unique && l.parent.rows() > manyRows
		case bound.value.count > 0:
			b.from = append(b.from, fmt.Sprintf("pg_catalog.unnest(%s) a%d (v)", value, i))
			value = fmt.Sprintf("a%d.v", i)
		}
		parts = append(parts, bound.part)
		b.add(value, bound.part.Class)
	}
	if l.inOldRow {
		return keys.New(l.scan.oid, parts, keys.BothRows)
	}
	return keys.New(l.scan.oid, parts, keys.NewRow)
}

// listRows returns the branch that selects the rows under a limit's keys, and gives out the keys of its values.
func (l *limit) listRows(position int, joined []keys.Part, out *keys.Limit) branch {
	name := "r" + strconv.Itoa(position)
	b := branch{limit: position, key: len(out.Bound), from: []string{name}}
	parts := l.identity
	out.Identity = keys.New(l.scan.oid, l.identity, keys.BothRows)
	out.Unique = l.scan.table.isUnique(l.identity)
	if out.Unique && out.IsParent {
		out.Link = keys.New(l.scan.oid, joined, keys.NoRow)
		parts = slices.Concat(parts, joined)
	}
	for _, part := range parts {
		b.add(columnSQL(name, part.Column, false), part.Class)
	}
	return b
}
