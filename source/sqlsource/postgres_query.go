package sqlsource

import (
	"slices"
	"strconv"

	"github.com/shoal/shoal/internal/pgschema"
)

type postgresSyntax struct {
	dialect *postgresDialect
	guard   *guard
}

var fixedSettings = pgschema.Settings()

// selectSQL reads all the spans in one round trip, each by its own index search.
func (p postgresSyntax) selectSQL(s *scan, spans []span, limit int) (query, []span) {
	keyColumns := s.order[len(s.fixed):]
	columns := slices.Concat(keyColumns, s.value)
	alias := func(i int) string { return "c" + strconv.Itoa(i) } // a column may be there twice
	b := builder{args: []any{strconv.Itoa(limit)}}
	b.list("SELECT ", columns, func(i int, c column) { b.add(asText(c, alias(i))) })
	if s.check != nil {
		b.add(", (SELECT pg_current_snapshot()::text = $2)")
		b.args = append(b.args, s.check.snapshot)
	}
	b.add(" FROM (")
	for i, sp := range spans {
		if i > 0 {
			b.add(" UNION ALL ")
		}
		b.list("(SELECT ", columns, func(i int, c column) {
			if i < len(keyColumns) {
				b.add(c.sort, c.sortCollate)
			} else {
				b.add(c.quoted)
			}
		})
		b.add(" FROM ", s.table.keywords.table)
		b.where(s, sp)
		separator := " ORDER BY "
		for i, c := range s.order {
			// The planner knows that a column which equals a value is in order, but not one that IS NULL.
			if i >= len(sp.equal) || sp.equal[i] == nil {
				b.add(separator, c.sort, c.sortCollate, direction(c, s.reverse, i > len(sp.equal)))
				separator = ", "
			}
		}
		b.add(" LIMIT $1)")
	}
	if b.add(") r"); len(columns) > 0 {
		b.list("(", columns, func(i int, _ column) { b.add(alias(i)) })
		b.add(")")
	}
	b.fixSettings(" WHERE ", columns)

	first := 0
	if len(spans) == 1 {
		first = len(spans[0].equal) - len(s.fixed)
	}
	separator := " ORDER BY "
	for i := first; i < len(keyColumns); i++ {
		c := keyColumns[i]
		b.add(separator, "r.", alias(i), c.sortCollate, direction(c, s.reverse, len(spans) > 1 || i > first))
		separator = ", "
	}
	b.add(" LIMIT $1", p.guard.clause())
	return b.query(s.table), nil
}

// fixSettings writes a condition that runs once, before any value is made text. What it sets
// lasts only as long as the transaction.
func (b *builder) fixSettings(lead string, columns []column) {
	names := settingsOf(columns)
	if len(names) == 0 {
		return
	}
	separator := lead + "(SELECT "
	for _, name := range names {
		b.add(separator, "set_config('", name, "', '", fixedSettings[name], "', true)")
		separator = " || "
	}
	b.add(") IS NOT NULL")
}

// endSelection takes the weakest lock that keeps other writers off a row, so that rows which
// refer to it can still be inserted.
func (p postgresSyntax) endSelection(b *builder, s selection) {
	if !s.printsAlike {
		b.fixSettings(" AND ", s.columns)
	}
	if s.limit > 0 {
		b.add(" LIMIT ", strconv.Itoa(s.limit))
	}
	b.add(p.guard.clause())
	if s.lock {
		b.add(" FOR NO KEY UPDATE")
	}
}

func (postgresSyntax) resultSQL(c column) string { return asText(c, c.read) }

// locatorSQL gives a text that the session reads as the same value, whatever its settings.
func (postgresSyntax) locatorSQL(c column) string {
	switch c.typ.(*postgresType).Kind {
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		return "to_json(" + c.quoted + ") #>> '{}'"
	default:
		return asText(c, c.quoted)
	}
}

// list writes the columns, or a filler if there are none.
func (b *builder) list(lead string, columns []column, write func(int, column)) {
	if b.add(lead); len(columns) == 0 {
		b.add("1")
	}
	for i, c := range columns {
		if i > 0 {
			b.add(", ")
		}
		write(i, c)
	}
}

// asText returns what the type's output function gives, as pgoutput sends it. For
// some types a cast gives something else: 'true', or char(n) without its spaces.
func asText(c column, value string) string {
	if kind := c.typ.(*postgresType).Kind; kind != pgschema.Other && kind != pgschema.Bool {
		return guardType(c, value, value+"::text")
	}
	// Not IS NULL, which also holds for a composite of NULLs.
	return guardType(c, value, "CASE num_nulls("+value+") WHEN 0 THEN format('%s', "+value+") END")
}

// direction ends a term of ORDER BY. Unless NULL is mixed with values, it goes where the index has it.
func direction(c column, reverse, mixed bool) (text string) {
	desc := c.desc != reverse
	if desc {
		text = " DESC"
	}
	if c.nullsHigh || c.indexedNullsHigh && (!mixed || !c.nullable) {
		return text
	}
	return text + nullsLow(desc)
}

func nullsLow(desc bool) string {
	if desc {
		return " NULLS LAST"
	}
	return " NULLS FIRST"
}

// settingsOf returns the names of the settings that the columns' text depends on.
func settingsOf(columns []column) (names []string) {
	for _, c := range columns {
		names = append(names, c.typ.(*postgresType).Settings...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (postgresSyntax) createIndexSQL(t *table) string {
	lead := "CREATE INDEX CONCURRENTLY ON "
	if t.relation.Partitioned {
		lead = "CREATE INDEX ON " // the other is not allowed there
	}
	// An index has no use for a key column that is sorted by its text, or for those after it.
	columns := t.address
	if at := slices.IndexFunc(columns, func(c column) bool { return c.sort != c.equal }); at >= 0 {
		columns = columns[:at]
	}
	var b builder
	b.list(lead+t.relation.SQL()+" (", columns, func(_ int, c column) {
		if c.folding == foldLower {
			b.add("lower(", c.quoted, ")")
		} else {
			b.add(c.quoted)
		}
		if c.sortCollate != "" {
			b.add(` COLLATE "C"`)
		}
		if c.desc {
			b.add(" DESC")
		}
	})
	b.add(")")
	return b.text.String()
}
