package sqlite

import (
	"context"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

func (syntax) FormColumn(c *sqltable.Column, form convert.Form, inKey bool) error {
	t := textTime{columnType: c.Type.(*columnType), form: form, separator: ' '}
	switch form {
	case convert.AsDate:
		c.Type = textDate{t.columnType}
		return nil
	case convert.AsRFC3339:
		t.separator = 'T'
		if !inKey {
			t.ending = "Z"
		}
	case convert.AsDatetime:
	default:
		return nil
	}
	c.Type, c.Sort = t, t.foldSQL(c)
	c.FoldBy(sqltable.FoldTime, func(text string) string {
		folded, _ := t.fold(text)
		return folded
	})
	c.IndexedNullsHigh = true // so that NULL has its own span, which limitWindow needs
	return nil
}

func errSpelling(form convert.Form) error {
	return fmt.Errorf("a row has a time that a key tagged %q cannot find or put in order, such as one with "+
		"an offset from UTC; rewrite such rows as the tag spells them, or make the key a string", form)
}

// A textDate is a column of an address that holds days as text.
type textDate struct{ *columnType }

func (textDate) Append(dst []byte, v *convert.Value) ([]byte, error) {
	if _, err := time.Parse(time.DateOnly, v.Text); err != nil {
		return nil, errSpelling(convert.AsDate)
	}
	return v.Append(dst), nil
}

// These give the prefixes of the texts that may spell the day, or the time, in their parameter. Every
// zone's offset is a whole number of quarter hours, and a driver may have used either separator.
const (
	dayPrefixesSQL  = "SELECT ? || column1 AS `shoal prefix` FROM (VALUES (' '), ('T'))"
	timePrefixesSQL = "WITH RECURSIVE quarters(n) AS (SELECT -48 UNION ALL SELECT n + 1 FROM quarters WHERE n < 56) " +
		"SELECT strftime('%Y-%m-%d' || column1 || '%H:%M:%S', substr(?, 1, 19), (15 * n) || ' minutes') AS `shoal prefix` " +
		"FROM quarters, (VALUES (' '), ('T'))"
)

// CheckSpellings reads the times that a search by the index would pass over, and so has their type
// refuse them. Another program may write one at any time.
func (syntax) CheckSpellings(ctx context.Context, on sqltable.Session, t *sqltable.Table, address relation.Row) error {
	for i, c := range t.Address {
		prefixes := timePrefixesSQL
		_, isDate := c.Type.(textDate)
		if isDate {
			prefixes = dayPrefixesSQL
		}
		if !isDate && c.Folding != sqltable.FoldTime || address != nil && (i >= len(address) || address[i].IsNull()) {
			continue
		}
		q := t.Select(t.Address[i : i+1])
		if address != nil && i < t.Indexed { // otherwise one pass over the rows is quicker than many searches
			q = &sqltable.Query{Table: t, Args: []any{convert.Of(address[i].Element).Text}}
			q.AddResults("SELECT ", t.Address[i:i+1])
			q.Add(" FROM (", prefixes, ") CROSS JOIN ", t.From, " WHERE ", c.Quoted, c.Collate, " BETWEEN `shoal prefix` AND `shoal prefix` || char(127)")
		}
		for j := range address {
			if j < i || j > i && j < len(t.Partition) { // those that the index needs
				q.Equal(t.Address[j:], address[j:j+1])
			}
		}
		q.Discard = true
		if _, err := on.Select(ctx, q.Filtered()); err != nil {
			return err
		}
	}
	return nil
}
