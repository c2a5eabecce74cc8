package postgres

import (
	"slices"
	"strconv"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqltable"
)

type syntax struct {
	dialect  *dialect
	relation *pgschema.Relation
	guard    *guard
}

var fixedSettings = pgschema.Settings()

// SelectSQL reads all the spans in one round trip, each by its own index search.
func (syntax) SelectSQL(s *sqltable.Scan, spans []sqltable.Span, limit int) (sqltable.Query, []sqltable.Span) {
	keyColumns := s.Order[len(s.Fixed):]
	columns := slices.Concat(keyColumns, s.Value)
	alias := func(i int) string { return "c" + strconv.Itoa(i) } // a column may be there twice
	b := sqltable.Builder{Args: []any{strconv.Itoa(limit)}}
	b.List("SELECT ", columns, func(i int, c sqltable.Column) { b.Add(asText(c, alias(i))) })
	if s.Check != nil {
		b.Add(", (SELECT pg_current_snapshot()::text = $2)")
		b.Args = append(b.Args, s.Check.Snapshot)
	}
	b.Add(" FROM (")
	for i, sp := range spans {
		if i > 0 {
			b.Add(" UNION ALL ")
		}
		b.List("(SELECT ", columns, func(i int, c sqltable.Column) {
			if i < len(keyColumns) {
				b.Add(c.Sort, c.SortCollate)
			} else {
				b.Add(c.Quoted)
			}
		})
		b.Add(" FROM ", s.Table.Keywords.Table)
		b.Where(s, sp)
		separator := " ORDER BY "
		for i, c := range s.Order {
			// The planner knows that a column which equals a value is in order, but not one that IS NULL.
			if i >= len(sp.Equal) || sp.Equal[i] == nil {
				b.Add(separator, c.Sort, c.SortCollate, direction(c, s.Reverse, i > len(sp.Equal)))
				separator = ", "
			}
		}
		b.Add(" LIMIT $1)")
	}
	b.Add(") r")
	if len(columns) > 0 {
		b.List("(", columns, func(i int, _ sqltable.Column) { b.Add(alias(i)) })
		b.Add(")")
	}
	fixSettings(&b, " WHERE ", columns)

	first := 0
	if len(spans) == 1 {
		first = len(spans[0].Equal) - len(s.Fixed)
	}
	separator := " ORDER BY "
	for i := first; i < len(keyColumns); i++ {
		c := keyColumns[i]
		b.Add(separator, "r.", alias(i), c.SortCollate, direction(c, s.Reverse, len(spans) > 1 || i > first))
		separator = ", "
	}
	b.Add(" LIMIT $1", guardClause(s.Table))
	return b.Query(s.Table), nil
}

// fixSettings writes a condition that runs once, before any value is made text. What it sets
// lasts only as long as the transaction.
func fixSettings(b *sqltable.Builder, lead string, columns []sqltable.Column) {
	names := settingsOf(columns)
	if len(names) == 0 {
		return
	}
	separator := lead + "(SELECT "
	for _, name := range names {
		b.Add(separator, "set_config('", name, "', '", fixedSettings[name], "', true)")
		separator = " || "
	}
	b.Add(") IS NOT NULL")
}

// EndSelection takes the weakest lock that keeps other writers off a row, so that rows which
// refer to it can still be inserted.
func (syntax) EndSelection(b *sqltable.Builder, s sqltable.Selection) {
	if !s.PrintsAlike {
		fixSettings(b, " AND ", s.Columns)
	}
	if s.Limit > 0 {
		b.Add(" LIMIT ", strconv.Itoa(s.Limit))
	}
	b.Add(guardClause(s.Table))
	if s.Lock {
		b.Add(" FOR NO KEY UPDATE")
	}
}

func (syntax) ResultSQL(c sqltable.Column) string { return asText(c, c.Read) }

// LocatorSQL gives a text that the session reads as the same value, whatever its settings.
func (syntax) LocatorSQL(c sqltable.Column) string {
	switch c.Type.(*columnType).Kind {
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		return "to_json(" + c.Quoted + ") #>> '{}'"
	default:
		return asText(c, c.Quoted)
	}
}

func (syntax) LocatorValue(v any) any { return v }

// asText returns what the type's output function gives, as pgoutput sends it. For
// some types a cast gives something else: 'true', or char(n) without its spaces.
func asText(c sqltable.Column, value string) string {
	if kind := c.Type.(*columnType).Kind; kind != pgschema.Other && kind != pgschema.Bool {
		return guardType(c, value, value+"::text")
	}
	// Not IS NULL, which also holds for a composite of NULLs.
	return guardType(c, value, "CASE num_nulls("+value+") WHEN 0 THEN format('%s', "+value+") END")
}

// direction ends a term of ORDER BY. Unless NULL is mixed with values, it goes where the index has it.
func direction(c sqltable.Column, reverse, mixed bool) (text string) {
	desc := c.Desc != reverse
	if desc {
		text = " DESC"
	}
	if c.NullsHigh || c.IndexedNullsHigh && (!mixed || !c.Nullable) {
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
func settingsOf(columns []sqltable.Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Type.(*columnType).Settings...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (p syntax) CreateIndexSQL(t *sqltable.Table) string {
	lead := "CREATE INDEX CONCURRENTLY ON "
	if p.relation.Partitioned {
		lead = "CREATE INDEX ON " // the other is not allowed there
	}
	// An index has no use for a key column that is sorted by its text, or for those after it.
	columns := t.Address
	if at := slices.IndexFunc(columns, func(c sqltable.Column) bool { return c.Sort != c.Equal }); at >= 0 {
		columns = columns[:at]
	}
	var b sqltable.Builder
	b.List(lead+p.relation.SQL()+" (", columns, func(_ int, c sqltable.Column) {
		if c.Folding == sqltable.FoldLower {
			b.Add("lower(", c.Quoted, ")")
		} else {
			b.Add(c.Quoted)
		}
		if c.SortCollate != "" {
			b.Add(` COLLATE "C"`)
		}
		if c.Desc {
			b.Add(" DESC")
		}
	})
	b.Add(")")
	return b.Text.String()
}
