package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
)

// A pathList is the output of --paths. Its JSON names are promised to users.
type pathList struct {
	Database string       `json:"database"`
	Table    string       `json:"table"`
	Primary  pathReport   `json:"primary"`
	Paths    []pathReport `json:"paths"`
	Limits   []indexLimit `json:"index_limits"`
	Code     string       `json:"go"`

	chosen bool // the flags have named the one path
}

// A pathReport has all the columns of a path, with those of the primary key that end its key.
type pathReport struct {
	Partition  []string `json:"partition"`
	Key        []string `json:"key"`
	Descending []string `json:"descending"`
	Where      string   `json:"where,omitempty"`
	Flags      []string `json:"flags,omitempty"`
	Index      string   `json:"index,omitempty"`
	Field      string   `json:"go_field,omitempty"`
}

type indexLimit struct {
	Index    string `json:"index"`
	Reason   string `json:"reason"`
	Unusable bool   `json:"unusable"`
}

func newPathReport(p survey.Plan) pathReport {
	r := pathReport{Partition: []string{}, Key: []string{}, Descending: []string{}, Where: p.Predicate, Flags: flagsFor(p), Index: p.Index}
	for _, t := range p.Partition {
		r.Partition = append(r.Partition, survey.Term(t))
	}
	for _, t := range p.Key {
		r.Key = append(r.Key, survey.Term(t))
		if t.Descending {
			r.Descending = append(r.Descending, survey.Term(t))
		}
	}
	return r
}

func (r pathReport) String() string {
	text := "rows by " + strings.Join(r.Partition, ", ")
	switch {
	case len(r.Partition) == 0:
		text = "all rows"
	case len(r.Key) == 0:
		text = "one row by " + strings.Join(r.Partition, ", ")
	}
	separator := ", in the order of "
	for _, name := range r.Key {
		text += separator + name
		if slices.Contains(r.Descending, name) {
			text += " desc"
		}
		separator = ", "
	}
	if r.Where != "" {
		text += ", where " + r.Where
	}
	return text
}

// surveyTable returns the paths that the indexes allow or, if the flags name one, only that.
func surveyTable(ctx context.Context, conn *connection, table string, flags pathFlags) (survey.Survey, error) {
	t, err := survey.Open(ctx, conn.Source, table)
	if err != nil {
		return survey.Survey{}, withoutPrefix(err)
	}
	found, err := t.Survey(ctx)
	if err == nil && flags.given() {
		var plan survey.Plan
		plan, err = t.Plan(ctx, flags.path, flags.where)
		found.Paths = []survey.Plan{plan}
		found.Limits = nil
	}
	return found, withoutPrefix(err)
}

func listPaths(ctx context.Context, cfg config, p *progress) (_ *pathList, err error) {
	db, err := openDatabase(ctx, cfg, p)
	if err != nil {
		return nil, err
	}
	defer closing(&err, db.close)
	list, err := newPathList(ctx, db, cfg.path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", db.info().name, err)
	}
	return list, nil
}

func newPathList(ctx context.Context, db database, flags pathFlags) (_ *pathList, err error) {
	conn, err := connect(ctx, db)
	if err != nil {
		return nil, err
	}
	defer closing(&err, conn.close)
	found, err := surveyTable(ctx, conn, db.info().table, flags)
	if err != nil {
		return nil, err
	}
	types, err := goTypesOf(ctx, conn.pool, found)
	if err != nil {
		return nil, err
	}
	list := &pathList{
		Database: db.info().name, Table: found.Table, Primary: newPathReport(found.Own),
		Paths: []pathReport{}, Limits: []indexLimit{}, chosen: flags.given(),
	}
	for _, l := range found.Limits {
		list.Limits = append(list.Limits, indexLimit(l))
	}
	served := map[string]bool{} // by index
	code, err := newGoFile(found, types)
	if err != nil {
		return nil, err
	}
	var undeclared []indexLimit
	for _, plan := range found.Paths {
		r := newPathReport(plan)
		switch r.Field, err = code.addPath(plan); {
		case err == nil:
			list.Paths = append(list.Paths, r)
			served[plan.Index] = true
		case list.chosen:
			return nil, err
		default:
			undeclared = append(undeclared, indexLimit{Index: plan.Index, Reason: err.Error()})
		}
	}
	for _, l := range slices.Compact(undeclared) {
		l.Unusable = !served[l.Index]
		list.Limits = append(list.Limits, l)
	}
	list.Code, err = code.source()
	return list, err
}

// writeText puts the list in comments, so that all of the output is a Go file.
func (l *pathList) writeText(w io.Writer) error {
	var p page
	comment := func(indent, format string, args ...any) {
		for _, text := range wrap(oneLine(fmt.Sprintf(format, args...)), pageWidth-len("// ")-len(indent)) {
			p.line("// %s%s", indent, text)
		}
	}
	comment("", "Table %q gives %v.", l.Table, l.Primary)
	switch {
	case l.chosen:
	case len(l.Paths) == 0:
		comment("", "Its indexes allow no other access path. Give --by COLUMNS to see the statement that makes an index for one.")
	default:
		comment("", "Its indexes allow %s. To measure one, run shoal with its flags in place of --paths.", plural(int64(len(l.Paths)), "more access path"))
	}
	for _, path := range l.Paths {
		p.line("//")
		if path.Index == "" {
			comment("", "%s: %v", path.Field, path)
		} else {
			comment("", "%s: %v (index %q)", path.Field, path, path.Index)
		}
		p.line("//     %s", oneLine(shellLine(path.Flags))) // on one line, to be copied
	}
	for _, limit := range l.Limits {
		p.line("//")
		if limit.Unusable {
			comment("", "Index %q allows no path:", limit.Index)
		} else {
			comment("", "Index %q is used only in part:", limit.Index)
		}
		comment("    ", "%s", limit.Reason)
	}
	_, err := io.WriteString(w, p.String()+"\n"+l.Code)
	return err
}
