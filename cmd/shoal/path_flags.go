package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
	"github.com/shoal/shoal/internal/sqltable"
)

// pathFlags are --by, --order and --where. Each may be repeated, and then adds to itself.
type pathFlags struct {
	path  sqltable.Path
	where string
}

func (f pathFlags) given() bool { return len(f.path.Partition)+len(f.path.Key)+len(f.where) > 0 }

func parsePathFlags(by, order, where []string) (f pathFlags, err error) {
	partition, err := parseColumns("--by", by)
	if err != nil {
		return f, err
	}
	for _, c := range partition {
		if c.direction != "" {
			return f, fmt.Errorf("--by has no direction; for an order, use --order %s", shellWord(columnText(c.name)+" "+c.direction))
		}
		f.path.Partition = append(f.path.Partition, c.name)
	}
	key, err := parseColumns("--order", order)
	if err != nil {
		return f, err
	}
	for _, c := range key {
		f.path.Key = append(f.path.Key, c.name)
		if c.direction == "desc" {
			f.path.Descending = append(f.path.Descending, c.name)
		}
	}
	if slices.ContainsFunc(where, func(s string) bool { return strings.TrimSpace(s) == "" }) {
		return f, errors.New(`--where is empty; give a condition such as "deleted_at IS NULL"`)
	}
	f.where = strings.Join(where, " AND ")
	return f, nil
}

type listedColumn struct {
	name      string
	direction string // asc, desc or none
}

var (
	listItem     = regexp.MustCompile(`^((?:"[^"]*"|[^",])*)(,|$)`)
	hasDirection = regexp.MustCompile(`(?is)^(.+?)\s+(asc|desc)$`)
	quotedName   = regexp.MustCompile(`"(?:[^"]|"")*"`)
)

// parseColumns reads lists as ORDER BY has them, but that a name needs no quotes for its spaces.
func parseColumns(flag string, lists []string) (columns []listedColumn, err error) {
	for _, list := range lists {
		for rest, more := list, true; more; {
			item := listItem.FindStringSubmatch(rest)
			if item == nil {
				return nil, fmt.Errorf("%s %q has a quote that does not close; within quotes, write a quote twice", flag, list)
			}
			rest, more = rest[len(item[0]):], item[2] == ","
			c := listedColumn{name: strings.TrimSpace(item[1])}
			if c.name == "" {
				return nil, fmt.Errorf("%s %q lacks a column; separate the names by commas, as in user_id,status", flag, list)
			}
			if parts := hasDirection.FindStringSubmatch(c.name); parts != nil {
				c.name, c.direction = parts[1], strings.ToLower(parts[2])
			}
			c.name = quotedName.ReplaceAllStringFunc(c.name, func(q string) string { return strings.ReplaceAll(q[1:len(q)-1], `""`, `"`) })
			columns = append(columns, c)
		}
	}
	return columns, nil
}

// flagsFor returns the arguments that choose a path.
func flagsFor(p survey.Plan) (args []string) {
	add := func(flag string, names []string) {
		var items []string
		for _, name := range names {
			items = append(items, columnText(name))
			if slices.Contains(p.Path.Descending, name) {
				items[len(items)-1] += " desc"
			}
		}
		if len(items) > 0 {
			args = append(args, flag, strings.Join(items, ","))
		}
	}
	add("--by", p.Path.Partition)
	add("--order", p.Path.Key)
	if p.Predicate != "" {
		args = append(args, "--where", p.Predicate)
	}
	return args
}

// columnText returns a name as parseColumns reads it.
func columnText(name string) string {
	if name == "" || name != strings.TrimSpace(name) || strings.ContainsAny(name, `",`) || hasDirection.MatchString(name) {
		return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return name
}

var plainWord = regexp.MustCompile(`^[\w,.-]+$`)

// shellWord quotes an argument for a POSIX shell.
func shellWord(s string) string {
	switch {
	case plainWord.MatchString(s):
		return s
	case strings.Contains(s, "'") && !strings.ContainsAny(s, "\"$`\\!"):
		return `"` + s + `"`
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

func shellLine(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = shellWord(arg)
	}
	return strings.Join(words, " ")
}
