package sqlsource

import (
	"regexp"
	"strings"
)

// totalChangesSQL counts the rows that a connection has changed, with those of
// triggers and foreign key actions.
const totalChangesSQL = "SELECT total_changes()"

// quote uses backticks because SQLite reads a double-quoted name as a string
// once the column is gone, and would return that in every row.
func quote(name string) string {
	return "`" + strings.ReplaceAll(name, "`", "``") + "`"
}

// A builder writes a query.
type builder struct {
	text strings.Builder
	args []any
}

func (b *builder) add(parts ...string) {
	if b.text.Cap() == 0 {
		b.text.Grow(512)
	}
	for _, part := range parts {
		b.text.WriteString(part)
	}
}

func (b *builder) query(t *table) query {
	return query{table: t.name, text: b.text.String(), args: b.args}
}

func (s *scan) selectSQL(sp span, limit int) query {
	var b builder
	// The unary plus hides the declared type, by which a driver would turn text
	// into a time.Time and lose how it was spelled.
	separator := "SELECT +"
	for _, columns := range [][]column{s.order[len(s.fixed):], s.value} {
		for _, c := range columns {
			b.add(separator, c.quoted)
			separator = ", +"
		}
	}
	if b.text.Len() == 0 {
		b.add("SELECT 1")
	}
	b.add(" FROM main.", quote(s.table.name))
	b.where(s.order, sp)

	separator = " ORDER BY "
	for _, c := range s.order[len(sp.equal):] {
		b.add(separator, c.quoted, " COLLATE BINARY")
		if separator = ", "; c.desc != s.reverse {
			b.add(" DESC")
		}
	}
	b.add(" LIMIT ?")
	b.args = append(b.args, limit)
	return b.query(s.table)
}

// updateSQL takes a value for each of t's columns. It reports false if there is
// nothing to set. OR ABORT overrides an ON CONFLICT REPLACE in the table's
// definition, which would delete other rows, and uncounted.
func (t *table) updateSQL(values []any) (query, bool) {
	var b builder
	b.add("UPDATE OR ABORT main.", quote(t.name))
	separator := " SET "
	for i, c := range t.value {
		if !c.generated {
			b.add(separator, c.quoted, " = ?")
			b.args, separator = append(b.args, values[len(t.identity)+i]), ", "
		}
	}
	ok := len(b.args) > 0
	b.where(t.identity, span{equal: values[:len(t.identity)]})
	return b.query(t), ok
}

func (t *table) insertSQL(values []any) query {
	var b builder
	b.add("INSERT OR ABORT INTO main.", quote(t.name))
	separator := " ("
	for i, c := range t.columns {
		if !c.generated {
			b.add(separator, c.quoted)
			b.args, separator = append(b.args, values[i]), ", "
		}
	}
	if len(b.args) == 0 {
		b.add(" DEFAULT VALUES")
	} else {
		b.add(") VALUES (?", strings.Repeat(", ?", len(b.args)-1), ")")
	}
	return b.query(t)
}

func (t *table) deleteSQL(sp span) query {
	var b builder
	b.add("DELETE FROM main.", quote(t.name))
	b.where(t.identity, sp)
	return b.query(t)
}

// createIndexSQL is for error messages, and is never run.
func (t *table) createIndexSQL() string {
	var b builder
	b.add("CREATE INDEX ", quote(t.name+"_shoal"), " ON ", quote(t.name))
	separator := " ("
	for _, c := range t.identity {
		b.add(separator, c.quoted, " COLLATE BINARY")
		if separator = ", "; c.desc {
			b.add(" DESC")
		}
	}
	b.add(")")
	return b.text.String()
}

func (b *builder) where(columns []column, sp span) {
	b.add(" WHERE 1")
	for i, v := range sp.equal {
		b.condition(columns[i], "=", v)
	}
	if sp.low != nil {
		b.edge(columns[len(sp.equal)], ">", ">=", sp.low)
	}
	if sp.high != nil {
		b.edge(columns[len(sp.equal)], "<", "<=", sp.high)
	}
}

func (b *builder) edge(c column, op, inclusiveOp string, e *edge) {
	if e.inclusive {
		op = inclusiveOp
	}
	b.condition(c, op, e.value)
}

// numberLike matches at least the text that SQLite would read as a number.
var numberLike = regexp.MustCompile(`^[[:space:]]*[+-]?[0-9.]+([eE][+-]?[0-9]*)?[[:space:]]*$`)

func (b *builder) condition(c column, op string, v any) {
	if v == nil {
		if op == "=" {
			b.add(" AND ", c.quoted, " IS NULL")
		} else {
			b.add(" AND ", c.quoted, " IS NOT NULL")
		}
		return
	}
	s, _ := v.(string)
	s, _, _ = strings.Cut(s, "\x00") // where SQLite stops reading a number
	if c.affinity != affinityNumeric && c.affinity != affinityReal || !numberLike.MatchString(s) {
		b.compare(" AND ", c, op, v)
		return
	}
	// Against a DATE column, say, SQLite would make the bound '1990' a number,
	// which sorts below all text. The unary plus stops that, but cannot use the
	// index. So the index gets a bound just outside, that is no number.
	switch op[0] {
	case '>':
		b.compare(" AND ", c, op, s[:len(s)-1]+string([]byte{s[len(s)-1] - 1, 0x7F}))
	case '<':
		b.compare(" AND ", c, op, s+"\x01")
	default:
		b.compare(" AND ", c, op, v)
	}
	b.compare(" AND +", c, op, v)
}

// compare names the collation, since the column's own may differ from its index's.
func (b *builder) compare(lead string, c column, op string, v any) {
	b.add(lead, c.quoted, " ", op, " ? COLLATE BINARY")
	b.args = append(b.args, v)
}
