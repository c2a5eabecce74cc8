package typed

import (
	"fmt"
	"maps"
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

func (ms members) bind(columns []column) (fields boundFields, err error) {
	fields = make(boundFields, len(columns))
	for i, c := range columns {
		if fields[i], err = ms[c.Name].bind(c); err != nil {
			return nil, err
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
func (t *core) compileSQL(l *sqltable.Table, row members, path *sqltable.Path) (_ members, err error) {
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

func bindRow(l *sqltable.Table, row members) (*binding, error) {
	for _, name := range slices.Sorted(maps.Keys(row)) {
		if indexOf(l.Columns, name) < 0 {
			return nil, fmt.Errorf("the table no longer has column %q", name)
		}
	}
	all, err := row.bind(slices.Concat(l.Address, l.Value))
	if err != nil {
		return nil, err
	}
	return &binding{partition: all[:len(l.Partition)], key: all[len(l.Partition):len(l.Address)], value: all[len(l.Address):]}, nil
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
