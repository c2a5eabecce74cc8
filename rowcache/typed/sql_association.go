package typed

import (
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
)

// associationSettings are those of a gorm tag that spell out an association.
var associationSettings = []string{"foreignkey", "references", "many2many", "polymorphic", "polymorphictype", "belongsto"}

// isAssociation reports whether a member of row is for the rows of another table. Like GORM, it
// asks for a tag or a foreign key, since any other struct is JSON that has lost its column.
func (m *member) isAssociation(row reflect.Type) bool {
	target := m.typ
	for range 3 { // as in *[]*T
		if !convert.HasMethod(target) && (target.Kind() == reflect.Pointer || target.Kind() == reflect.Slice) {
			target = target.Elem()
		}
	}
	if m.column != "" || m.form != convert.Natural || !isStruct(target) || convert.IsOpaque(target) {
		return false
	}
	if m.gorm.has(associationSettings...) || hasForeignKey(row, m.name, target) {
		return true
	}
	// The target may refer to the row by its name, or by that of a struct that embeds the member.
	owner := row
	for _, i := range m.path {
		if hasForeignKey(target, owner.Name(), row) {
			return true
		}
		owner = owner.Field(i).Type
	}
	return false
}

// hasForeignKey reports whether a field of t is named by a prefix and the primary key of another struct.
func hasForeignKey(t reflect.Type, prefix string, to reflect.Type) bool {
	names := []string{prefix + "ID"}
	for _, f := range fieldsOf(to) {
		if settingsOf(f).has("primarykey", "primary_key") {
			names = append(names, prefix+f.Name)
		}
	}
	return prefix != "" && slices.ContainsFunc(fieldsOf(t), func(f reflect.StructField) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, f.Name) })
	})
}

// fieldsOf includes the fields of structs that are embedded, in Go or by a tag.
func fieldsOf(t reflect.Type) []reflect.StructField {
	fields := reflect.VisibleFields(t)
	for _, f := range fields {
		if f.Type.Kind() == reflect.Struct && settingsOf(f).has("embedded") {
			fields = append(fields, fieldsOf(f.Type)...)
		}
	}
	return fields
}
