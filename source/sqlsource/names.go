package sqlsource

import (
	"bytes"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// stableNames returns the names that a table may have in saved files and on a backplane, the best
// first. Every release must arrive at the same ones.
func stableNames(t *sqltable.Table, p *sqltable.Path) []string {
	name := t.SQLName
	if p != nil {
		if p.Name != "" {
			return []string{p.Name}
		}
		name += describePath(t, p, true)
	}
	sum := fnv.New64a()
	_, _ = fmt.Fprint(sum, fingerprint(t), t.Layout.Families) // a hash takes all
	return []string{name, fmt.Sprintf("%s #%010x", name, sum.Sum64()>>24)}
}

// displayName returns the name for errors and statistics of a path whose stable name has the
// constants of a filter. It numbers the paths that look alike without those: from a hash, a
// constant could be guessed.
func (c *catalog) displayName(stable, masked string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	name, known := c.displayNames[stable]
	if !known {
		name = masked
		c.lookalikes[masked]++
		if n := c.lookalikes[masked]; n > 1 {
			name += fmt.Sprintf(" #%d", n)
		}
		c.displayNames[stable] = name
		c.entry(name).stableName = stable
	}
	return name
}

func describePath(t *sqltable.Table, p *sqltable.Path, withConstants bool) string {
	text := " as a whole"
	if len(t.Partition) > 0 {
		text = " by " + strings.Join(sqltable.TermsOf(t.Partition), ", ")
	}
	separator := " where "
	for _, c := range t.Filter {
		op, list := " in ", "(?)"
		if c.Not {
			op = " not in "
		}
		if withConstants || !sqltable.HasConstant(c) {
			list = key.Format(bytes.Join(c.Values, nil))
		}
		text += separator + c.Column.Name + op + list
		separator = " and "
	}
	separator = " order by "
	for _, c := range t.Key[:len(p.Key)] {
		text += separator + c.Term()
		if c.Descending {
			text += " desc"
		}
		separator = ", "
	}
	return text
}

// fingerprint is equal for tables whose rows are. Stable names depend on its text.
func fingerprint(t *sqltable.Table) string {
	l := t.Layout
	text := fmt.Sprintf("%q {%q %q %q %q} %q %s", l.SQLName, l.Partition, l.Key, l.Descending, l.Value, l.Extra, filterText(l.Where))
	ignoresCase := func(c sqltable.Column) bool { return c.Folding == sqltable.FoldNocase }
	if slices.ContainsFunc(t.Partition, ignoresCase) {
		text += " nocase"
	}
	if slices.ContainsFunc(t.Key, ignoresCase) {
		text += " nocase key"
	}
	return text
}

// filterText goes into digests that every release must agree on.
func filterText(p relation.Predicate) string {
	var parts []string
	for _, c := range p {
		parts = append(parts, fmt.Sprintf("{%s %v %t}", c.Column.Name, c.Values, c.Not))
	}
	return "[" + strings.Join(parts, " ") + "]"
}
