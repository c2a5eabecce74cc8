package typed

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/rowcache/internal/element"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A tag is what a field's db, gorm and key tags say. The first prevails over the second.
type tag struct {
	column     string
	form       sqlschema.Form
	direction  element.Direction
	omitted    bool
	embedded   bool   // its own fields have the columns
	prefix     string // of the names of its columns
	associated bool   // it is for the rows of another table
}

func tagOf(f reflect.StructField) (t tag, err error) {
	name, option, _ := strings.Cut(f.Tag.Get("db"), ",")
	gorm := gormSettings(f.Tag.Get("gorm"))
	scope, dashed := gorm["-"]
	if name == "-" || name == "" && dashed && !strings.EqualFold(scope, "migration") {
		return tag{omitted: true}, nil
	}
	t = tag{column: name, form: sqlschema.Form(option), prefix: gorm["embeddedprefix"], associated: hasSetting(f, associationSettings...)}
	if option != "" && !slices.Contains(sqlschema.Options(), t.form) {
		return t, fmt.Errorf("the db tag's option %q is none of %s", option, sqlschema.Options())
	}
	if name == "" {
		t.column = gorm["column"]
	}
	if t.form == sqlschema.Natural {
		if t.form, err = serializerOf(f); err != nil {
			return t, err
		}
	}

	if _, tagged := gorm["embedded"]; tagged || f.Anonymous && t.form != sqlschema.AsJSON && t.form != sqlschema.AsJSONOrEmpty {
		if f.Type.Kind() == reflect.Pointer && isStruct(f.Type.Elem()) && t.column == "" {
			return t, errors.New(`a struct that is embedded by a pointer cannot be filled in: embed it as it is, or tag it db:"-"`)
		}
		t.embedded = isStruct(f.Type)
	}
	if !t.embedded {
		t.direction, err = plan.DirectionOf(f)
	}
	return t, err
}

// serializerOf returns the form in which GORM would store a field.
func serializerOf(f reflect.StructField) (sqlschema.Form, error) {
	gorm := gormSettings(f.Tag.Get("gorm"))
	serializer := gorm["serializer"]
	if name, ok := gorm["json"]; ok {
		serializer = cmp.Or(name, "json")
	}
	switch {
	case serializer == "":
		return sqlschema.Natural, nil
	case !strings.EqualFold(serializer, "json"):
		return "", fmt.Errorf("GORM's serializer %q is not supported; only json is", serializer)
	case hasSetting(f, "not null"):
		return sqlschema.AsJSONOrEmpty, nil
	}
	return sqlschema.AsJSON, nil
}

// gormSettings reads a tag such as "column:name;not null". Its keys have no case.
func gormSettings(tag string) map[string]string {
	settings := map[string]string{}
	for setting := range strings.SplitSeq(tag, ";") {
		key, value, _ := strings.Cut(setting, ":")
		settings[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
	}
	return settings
}
