package main

import (
	"fmt"
	"go/format"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// A user's text gets into the code only as an identifier that is made of it, or as a Go literal.
var goTemplate = template.Must(template.New("").Parse(`package store

import (
	"context"
	{{if .UsesTime}}"time"{{end}}

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)
{{range .Structs}}
// {{.Name}} is {{.Purpose}}.
type {{.Name}} struct {
	{{- range .Fields}}
	{{.}}
	{{- end}}
}
{{end}}
// {{.Name}} is the table and its access paths. Each path caches its own copy of a row,
// so delete those that you do not read.
type {{.Name}} struct {
	Table *typed.Table[{{.Own.Types}}, {{.Name}}Row]
	{{- range .Paths}}
	{{.Field}} *typed.Table[{{.Types}}, {{$.Name}}Row]
	{{- end}}
}

// Open{{.Name}} takes a cache from rowcache.New, and a source from sqlsource.Open.
func Open{{.Name}}(ctx context.Context, cache *rowcache.Cache, source typed.SQLSource) (*{{.Name}}, error) {
	table, err := typed.OpenSQL(ctx, cache, source, {{printf "%q" .Table}}, typed.Options[{{.Own.Types}}, {{.Name}}Row]{})
	if err != nil {
		return nil, err
	}
	t := &{{.Name}}{Table: table}
	{{- range .Paths}}
	t.{{.Field}}, err = typed.OpenPath[{{.Types}}](ctx, table, typed.Path{
		{{- range .Settings}}
		{{.}},
		{{- end}}
	})
	if err != nil {
		return nil, err
	}
	{{- end}}
	return t, nil
}
`))

// A goFile is the code that opens a table and its paths. The template reads its exported fields.
type goFile struct {
	Table, Name string // in SQL, and in Go
	UsesTime    bool
	Structs     []goStruct
	Own         goPath
	Paths       []goPath

	types     map[string]goType
	fields    map[string]string // the name of each column's
	pathNames scope
}

type goStruct struct {
	Name, Purpose string
	Fields        []string
}

type goPath struct {
	Field    string
	Types    string   // of the partition and the key
	Settings []string // of the typed.Path
}

func newGoFile(s survey.Survey, types map[string]goType) (_ *goFile, err error) {
	f := &goFile{Table: s.Table, Name: exported(s.Table), types: types, fields: map[string]string{}, pathNames: scope{}}
	row := goStruct{Name: f.Name + "Row", Purpose: "a row of the table"}
	names := scope{}
	for _, c := range s.Columns {
		f.fields[c.Name] = names.declare(exported(c.Name))
		field, err := f.field(c.Name, types[c.Name].orNull())
		if err != nil {
			field = "// Left out: " + oneLine(err.Error())
		}
		row.Fields = append(row.Fields, field)
	}
	f.Structs = append(f.Structs, row)
	f.Own.Types, err = f.declareTypes("", "Table", s.Own)
	return f, err
}

func (f *goFile) field(column, typeName string) (string, error) {
	tag, ok := structTag(column, f.types[column].option)
	if !ok {
		return "", fmt.Errorf("no struct tag can name the column %q", column)
	}
	f.UsesTime = f.UsesTime || strings.HasSuffix(typeName, "time.Time")
	return f.fields[column] + " " + typeName + " " + tag, nil
}

// addPath returns the name of the path's field.
func (f *goFile) addPath(p survey.Plan) (field string, err error) {
	join := func(terms []relation.Column) (text string) {
		for _, t := range terms {
			if t.Lower {
				text += "Lower"
			}
			text += f.fields[t.Name]
		}
		return text
	}
	name := "By" + join(p.Partition)
	if len(p.Partition) == 0 {
		name = "All"
	}
	if len(p.Path.Where) > 0 {
		name += "Where" + f.fields[p.Path.Where[0].Column.Name]
	}
	if len(p.Key) > 0 && (len(p.Partition) == 0 || f.pathNames[name]) {
		name += "OrderBy" + join(p.Key[:1])
	}
	path := goPath{Field: f.pathNames.declare(name)}
	if path.Settings, err = pathSettings(p.Path); err != nil {
		return "", err
	}
	if p.Path.ByteOrder {
		path.Settings = append(path.Settings, fmt.Sprintf("// The column %q compares as bytes, with NULL first, which is not as in SQL.\nByteOrder: true", p.ByteOrderColumn))
	}
	if path.Types, err = f.declareTypes(path.Field, path.Field, p); err != nil {
		return "", err
	}
	f.Paths = append(f.Paths, path)
	return path.Field, nil
}

// declareTypes returns the type arguments for a path's partition and key.
func (f *goFile) declareTypes(infix, field string, p survey.Plan) (string, error) {
	var arguments []string
	var structs []goStruct
	for i, terms := range [][]relation.Column{p.Partition, p.Key} {
		part := [...]string{"Partition", "Key"}[i]
		s := goStruct{Name: f.Name + infix + part, Purpose: fmt.Sprintf("the %s of %s.%s", strings.ToLower(part), f.Name, field)}
		argument, err := f.tupleType(&s, terms, part == "Key")
		if err != nil {
			return "", err
		}
		arguments = append(arguments, argument)
		if len(s.Fields) > 0 {
			structs = append(structs, s)
		}
	}
	f.Structs = append(f.Structs, structs...)
	return strings.Join(arguments, ", "), nil
}

// tupleType fills in s if the terms need a struct. A caller gives a partition's values, and does
// not look for NULL. A key must hold whatever a row has.
func (f *goFile) tupleType(s *goStruct, terms []relation.Column, isKey bool) (string, error) {
	if len(terms) == 0 {
		return "struct{}", nil
	}
	for i, term := range terms {
		t := f.types[term.Name]
		t.nullable = t.nullable && isKey
		if term.Lower {
			t.name = "string"
		}
		if len(terms) == 1 {
			f.UsesTime = f.UsesTime || t.name == "time.Time"
			return t.orNull(), nil
		}
		if slices.ContainsFunc(terms[:i], func(other relation.Column) bool { return other.Name == term.Name }) {
			return "", fmt.Errorf("a struct would need two fields for the column %q", term.Name)
		}
		field, err := f.field(term.Name, t.orNull())
		if err != nil {
			return "", err
		}
		s.Fields = append(s.Fields, field)
	}
	return s.Name, nil
}

func pathSettings(p sqltable.Path) (settings []string, err error) {
	for i, names := range [][]string{p.Partition, p.Key, p.Descending} {
		if len(names) > 0 {
			settings = append(settings, fmt.Sprintf("%s: %#v", [...]string{"Partition", "Key", "Descending"}[i], names))
		}
	}
	var calls []string
	for _, c := range p.Where {
		call, err := conditionCall(c)
		if err != nil {
			return nil, err
		}
		calls = append(calls, call)
	}
	if len(calls) > 0 {
		settings = append(settings, "Where: []typed.Condition{"+strings.Join(calls, ", ")+"}")
	}
	return settings, nil
}

func conditionCall(c relation.Condition) (string, error) {
	var values []string
	hasNull := false
	for _, element := range c.Values {
		v, _, _, err := key.DecodeAny(element)
		if err != nil {
			return "", err
		}
		switch v := v.(type) {
		case key.Null:
			hasNull = true
		case string, bool:
			values = append(values, fmt.Sprintf("%#v", v))
		case int64, float64:
			values = append(values, fmt.Sprintf("%T(%[1]v)", v))
		default:
			return "", fmt.Errorf("the column %q is compared with %s, for which Go has no literal", c.Column.Name, key.Format(element))
		}
	}
	function, nullFunction := "Equals", "IsNull"
	if c.Not {
		function, nullFunction = "NotEquals", "NotNull"
	}
	if len(values) == 0 {
		function = nullFunction
	} else if hasNull { // as SQL's <> has it, and only a pointer can say
		for i, v := range values {
			values[i] = "new(" + v + ")"
		}
		values = append(values, "nil")
	}
	return "typed." + function + "(" + strings.Join(slices.Insert(values, 0, strconv.Quote(c.Column.Name)), ", ") + ")", nil
}

func (f *goFile) source() (string, error) {
	var text strings.Builder
	if err := goTemplate.Execute(&text, f); err != nil {
		return "", err
	}
	formatted, err := format.Source([]byte(text.String()))
	return string(formatted), err
}
