package typed

import (
	"cmp"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// This file finds what a struct asks of GORM that a table would not do. Package typed does not import
// GORM, so it knows GORM's methods by their names and parameters. The settings that it does not
// mention are for migrations or associations, or mean nothing to GORM either.

// gormSettings are those of a tag such as "column:name;not null", with their keys in lower case.
type gormSettings map[string]string

func settingsOf(f reflect.StructField) gormSettings {
	settings := gormSettings{}
	for setting := range strings.SplitSeq(f.Tag.Get("gorm"), ";") {
		name, value, _ := strings.Cut(setting, ":")
		settings[strings.ToLower(strings.TrimSpace(name))] = strings.TrimSpace(value)
	}
	return settings
}

func (s gormSettings) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		_, ok := s[name]
		return ok
	})
}

// form returns that in which GORM would store a field.
func (s gormSettings) form() (convert.Form, error) {
	serializer := s["serializer"]
	if s.has("json") {
		serializer = cmp.Or(s["json"], "json")
	}
	switch {
	case serializer == "":
		return convert.Natural, nil
	case !strings.EqualFold(serializer, "json"):
		return "", errGORM(fmt.Sprintf("serializer %q", serializer))
	case s.has("not null"):
		return convert.AsJSONOrEmpty, nil
	}
	return convert.AsJSON, nil
}

func errGORM(what string) error {
	return fmt.Errorf("GORM's %s is not supported; give the cache a type without it", what)
}

// check refuses the settings by which GORM would not read or write a field as it is.
func (s gormSettings) check() error {
	if s.has("->") {
		return errGORM(`permission "->"`)
	}
	if writes := s["<-"]; writes != "" && (!strings.Contains(writes, "create") || !strings.Contains(writes, "update")) {
		return errGORM(`permission "<-"`)
	}
	for _, name := range []string{"autoCreateTime", "autoUpdateTime", "softDelete", "zeroValue"} {
		if value, ok := s[strings.ToLower(name)]; ok && !strings.EqualFold(value, "false") {
			return errGORM(fmt.Sprintf("setting %q", name))
		}
	}
	return nil
}

// checkGORM refuses a field's tag, if the table would not honour it for a column.
func (m *member) checkGORM(c column) error {
	if err := m.gorm.check(); err != nil {
		return err
	}
	value := strings.ToLower(strings.Trim(m.gorm["default"], `'"`))
	_, isNullable := plan.NullableOf(m.typ)
	number, err := strconv.ParseFloat(value, 64)
	isLiteral := err == nil || value == "true" || value == "false"
	zero := reflect.Zero(m.typ)
	isNumeric := zero.CanInt() || zero.CanUint() || zero.CanFloat() || zero.Kind() == reflect.Bool ||
		isLiteral && !isNullable && convert.HasMethod(m.typ)
	switch {
	case value == "", value == "(-)" && !isNumeric:
	case isNumeric && (value == "false" || err == nil && number == 0):
	case value == "null" && (isNullable || zero.Kind() == reflect.Slice || zero.Kind() == reflect.Map || convert.HasMethod(m.typ)):
	case value == "null":
		return errors.New("GORM's default would store its zero as NULL, and Insert would not: make it a pointer")
	case !c.HasDefault:
		return errors.New("GORM's default is not supported unless the column has it: set it there")
	case isNumeric && !m.gorm.has("primarykey", "primary_key") && m.name != "ID":
		return errors.New("GORM's default would replace false or 0, which Insert stores: make it a pointer")
	}
	return nil
}

// checkGORMMethods refuses the type of a field that GORM would convert or query by its methods.
func checkGORMMethods(t reflect.Type) error {
	t = targetOf(t)
	for _, name := range []string{"GormValue", "Scan", "Value", "CreateClauses", "QueryClauses", "UpdateClauses", "DeleteClauses"} {
		if hasGORMMethod(t, name) && !isDeletedAt(t) {
			return errGORM(fmt.Sprintf("method %s of %v", name, t))
		}
	}
	return nil
}

// checkGORMHooks refuses a model that has any.
func checkGORMHooks(t reflect.Type) error {
	for _, name := range []string{
		"BeforeSave", "BeforeCreate", "BeforeUpdate", "BeforeDelete", "AfterSave", "AfterCreate", "AfterUpdate", "AfterDelete", "AfterFind",
	} {
		if hasGORMMethod(t, name) {
			return errGORM(fmt.Sprintf("hook %s of %v", name, t))
		}
	}
	return nil
}

// hasGORMMethod reports whether t has a method of some name that takes a *gorm.DB or a *schema.Field.
func hasGORMMethod(t reflect.Type, name string) bool {
	method, ok := reflect.PointerTo(t).MethodByName(name)
	if !ok {
		return false
	}
	for i := 1; i < method.Type.NumIn(); i++ {
		if in := method.Type.In(i); in.Kind() == reflect.Pointer && (in.Elem().Name() == "DB" || in.Elem().Name() == "Field") {
			return in.Elem().PkgPath() != "database/sql"
		}
	}
	return false
}

func isDeletedAt(t reflect.Type) bool {
	return t.Name() == "DeletedAt" && t.ConvertibleTo(reflect.TypeFor[sql.NullTime]()) && hasGORMMethod(t, "QueryClauses")
}

// notDeleted returns the conditions by which GORM hides the rows that it has deleted softly. As with
// GORM's Unscoped, a path that has its own condition on such a column gets none.
func (ms members) notDeleted(path *sqltable.Path) (where relation.Predicate) {
	for _, name := range slices.Sorted(maps.Keys(ms)) {
		own := path != nil && slices.ContainsFunc(path.Where, func(c relation.Condition) bool { return strings.EqualFold(c.Column.Name, name) })
		if isDeletedAt(targetOf(ms[name].typ)) && !own {
			where = append(where, relation.Condition{Column: relation.Column{Name: name}, Values: [][]byte{relation.Null().Element}})
		}
	}
	return where
}

// whyReadOnly returns an error if t is a model with the fields of gorm.Model that GORM sets when it
// writes. Nobody can take a tag off those, and reads are right without them.
func (ms members) whyReadOnly(t reflect.Type) error {
	isModel := t.Kind() == reflect.Struct && slices.ContainsFunc(fieldsOf(t), func(f reflect.StructField) bool { return f.Tag.Get("gorm") != "" })
	for _, name := range slices.Sorted(maps.Keys(ms)) {
		m := ms[name]
		isStamp := m.name == "CreatedAt" && !m.gorm.has("autocreatetime") || m.name == "UpdatedAt" && !m.gorm.has("autoupdatetime")
		if isModel && isStamp || isDeletedAt(targetOf(m.typ)) {
			return fmt.Errorf("the table is read-only, since GORM sets field %s of %v when it writes, and the cache would not; "+
				"write with GORM, or tag a time that you set yourself autoCreateTime:false or autoUpdateTime:false, "+
				"and use sql.NullTime for gorm.DeletedAt", m.name, t)
		}
	}
	return nil
}
