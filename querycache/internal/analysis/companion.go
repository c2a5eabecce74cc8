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
	key     *keys.Key
	values  []string
	from    []string
	repeats bool // many of its rows are expected to be equal
}

// companion returns a query for the keys of some limits, each of which comes after its parent.
//
// A limit gives the keys that it binds, which a row that enters the result will have. Unless the log
// also shows those of an old row, it gives the identity of each row under them, which a row that
// leaves the result will have.
func companion(limits []*limit, whole []OID) (sql string, all []*keys.Key) {
	var branches []branch
	var rows []string
	for i, l := range limits {
		// The server does not run a CTE that nothing reads.
		rows = append(rows, fmt.Sprintf("r%d AS MATERIALIZED (%s)", i, l.rowsSQL(limits)))
		if slices.Contains(whole, l.scan.oid) {
			continue
		}
		for _, arm := range l.arms {
			branches = append(branches, l.boundKeys(arm, l.parentName(limits)))
		}
		if !l.inOldRow {
			branches = append(branches, l.identities(i))
		}
	}
	if len(branches) == 0 {
		return "", nil
	}
	width := len(slices.MaxFunc(branches, func(a, b branch) int { return len(a.values) - len(b.values) }).values)
	var selects []string
	for i, b := range branches {
		all = append(all, b.key)
		selects = append(selects, b.sql(i, width))
	}
	return fmt.Sprintf("WITH %s %s LIMIT %d", strings.Join(rows, ", "), strings.Join(selects, " UNION ALL "), MaxKeys+1), all
}

func (b branch) sql(position, width int) string {
	list := []string{strconv.Itoa(position)}
	for i, value := range b.values {
		// The branches may have different collations, which a union cannot merge.
		list = append(list, "("+b.key.Parts[i].Class.TextSQL(value)+`) COLLATE pg_catalog."C"`)
	}
	list = append(list, slices.Repeat([]string{"NULL"}, width-len(b.values))...)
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

// rowsSQL selects the columns that the identities and the later limits need. It has no LIMIT of its own: if
// one cut its rows short, the keys of the next table would be incomplete with nothing to show it.
func (l *limit) rowsSQL(limits []*limit) string {
	var columns, arms []string
	for _, part := range l.identity {
		if !l.inOldRow {
			columns = append(columns, columnSQL("t", part.Column, false))
		}
	}
	for _, child := range limits {
		for _, b := range child.bindings() {
			if b.value.from.scan == l.scan {
				columns = append(columns, columnSQL("t", b.value.from.column.Name, false))
			}
		}
	}
	slices.Sort(columns)
	for _, arm := range l.arms {
		var conditions []string
		for _, b := range arm {
			conditions = append(conditions, b.sql(l.parentName(limits)))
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

// Past manyRows, it costs less to remove a branch's duplicates than to send them. They also count against MaxKeys.
const manyRows = 32

func (l *limit) boundKeys(arm []binding, parent string) (b branch) {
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
		b.values = append(b.values, value)
	}
	b.key = keys.New(l.scan.oid, parts, l.inOldRow)
	return b
}

func (l *limit) identities(position int) branch {
	name := "r" + strconv.Itoa(position)
	b := branch{key: keys.New(l.scan.oid, l.identity, true), from: []string{name}}
	for _, part := range l.identity {
		b.values = append(b.values, columnSQL(name, part.Column, false))
	}
	return b
}
