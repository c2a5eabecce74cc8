package typed

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A binding has, for each column of a table's three tuples, the field of the value type.
type binding struct {
	partition, key, value boundFields
	keyForms              map[string]convert.Form // of the partition and key types
	readOnly              error                   // why, if it is
}

type boundFields []boundField

// A boundField is skipped if the type lacks the column.
type boundField struct {
	plan.Field
	column column
	opaque bool // only a value can show whether it suits the column
}

// in returns the field of a struct.
func (f *boundField) in(v reflect.Value) reflect.Value {
	for _, i := range f.Path {
		v = v.Field(i)
	}
	return v
}

func (ms members) bind(columns []column) (boundFields, error) {
	fields := make(boundFields, len(columns))
	for i, c := range columns {
		fields[i] = boundField{Field: plan.Field{Label: fmt.Sprintf("column %q", c.Name), Skip: true}, column: c}
		if m := ms[c.Name]; m != nil && !c.Extra {
			var err error
			if fields[i].Field, err = m.field(c); err != nil {
				return nil, err
			}
			conversion, _ := c.Type.Convert(convert.Field{Type: m.typ, Form: m.form, InKey: c.InAddress}) // as field has just done
			fields[i].opaque = !conversion.Direct
		}
	}
	return fields, nil
}

func planOf(t *plan.Type, bound boundFields) *plan.Plan {
	fields := make([]plan.Field, len(bound))
	for i, f := range bound {
		fields[i] = f.Field
	}
	return plan.Of(t, fields)
}

// String describes the columns for a saved file.
func (fs boundFields) String() string {
	names := make([]string, len(fs))
	for i, f := range fs {
		names[i] = strconv.Quote(f.column.Name)
		if isFolded(&f.column) {
			names[i] += " folded"
		}
		if f.column.Descending {
			names[i] += " desc"
		}
	}
	return "(" + strings.Join(names, ", ") + ")"
}

// compileSQL makes the plans for a layout. It returns row with the options that P and K add.
func (t *core) compileSQL(l layout, row members, path *sqltable.Path) (_ members, err error) {
	row = row.clone()
	forms := map[string]convert.Form{}
	if t.partition, err = addressPlan(t.types.partition, l.Partition, row, forms); err != nil {
		return nil, t.explain("the partition type", err)
	}
	if t.key, err = addressPlan(t.types.key, l.Key, row, forms); err != nil {
		if _, unmatched := matchAddress(t.types.key.Type, l.Key); unmatched != nil && path != nil && len(l.Key) > len(path.Key) {
			err = fmt.Errorf("%w; the path's columns are not unique, so its key ends in the primary key's %s", err, listed(l.Key[len(path.Key):]))
		}
		return nil, t.explain("the key type", err)
	}
	if t.sql, err = bindRow(l, row); err != nil {
		return nil, t.explain("the value type", err)
	}
	t.sql.keyForms = forms
	t.sql.readOnly = row.whyReadOnly(t.types.value.Type)
	t.stored = t.partition
	t.value = planOf(t.types.value, t.sql.value)
	t.keyFields = newKeyFields(t.types.value, t.sql)
	t.keySchema = fmt.Sprintf("sql %s as %s, %s as %s", t.sql.partition, plan.DescribeInFull(t.types.partition.Type), t.sql.key, plan.DescribeInFull(t.types.key.Type))
	t.valueSchema = fmt.Sprintf("sql %s as %s", t.sql.value, plan.DescribeInFull(t.types.value.Type))
	return row, nil
}

// checkWritable must pass before any row is put or deleted.
func (t *core) checkWritable() error {
	if t.sql != nil && t.sql.readOnly != nil {
		return t.explain("write", t.sql.readOnly)
	}
	return nil
}

func bindRow(l layout, row members) (b *binding, err error) {
	columns := allColumns(l)
	for _, name := range slices.Sorted(maps.Keys(row)) {
		if indexOf(columns, name) < 0 {
			return nil, fmt.Errorf("the table no longer has column %q", name)
		}
	}
	b = &binding{}
	if b.partition, err = row.bind(l.Partition); err != nil {
		return nil, err
	}
	if b.key, err = row.bind(l.Key); err != nil {
		return nil, err
	}
	b.value, err = row.bind(l.Value)
	return b, err
}

// addressPlan maps a partition or key type. As a scalar has no tag of its own, a tag
// on either of a column's two fields serves for both. It adds the tags' options to forms.
func addressPlan(t *plan.Type, columns []column, row members, forms map[string]convert.Form) (*plan.Plan, error) {
	own, err := matchAddress(t.Type, columns)
	if err != nil {
		return nil, err
	}
	for name, m := range own {
		twin := row[name]
		switch {
		case twin == nil:
		case m.form == convert.Natural:
			m.form = twin.form
		case twin.form == convert.Natural:
			twin.form = m.form
		case twin.form != m.form:
			return nil, fmt.Errorf("column %q is tagged %q here, and %q in the value type", name, m.form, twin.form)
		}
		if m.form != convert.Natural {
			forms[name] = m.form
		}
	}
	fields, err := own.bind(columns)
	if err != nil {
		return nil, err
	}
	return planOf(t, fields), nil
}
