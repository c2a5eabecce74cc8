package typed

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A tag is what a field's db, gorm and key tags say. The first prevails over the second.
type tag struct {
	column    string
	form      convert.Form
	direction element.Direction
	omitted   bool
	embedded  bool   // its own fields have the columns
	prefix    string // of the names of its columns
	gorm      gormSettings
}

func tagOf(f reflect.StructField) (t tag, err error) {
	name, option, _ := strings.Cut(f.Tag.Get("db"), ",")
	gorm := settingsOf(f)
	scope, dashed := gorm["-"]
	if name == "-" || name == "" && dashed && !strings.EqualFold(scope, "migration") {
		return tag{omitted: true}, nil
	}
	t = tag{column: name, form: convert.Form(option), prefix: gorm["embeddedprefix"], gorm: gorm}
	if option != "" && !slices.Contains(convert.TagOptions(), t.form) {
		return t, fmt.Errorf("the db tag's option %q is none of %s", option, convert.TagOptions())
	}
	if name == "" {
		t.column = gorm["column"]
	}
	if t.form == convert.Natural {
		if t.form, err = gorm.form(); err != nil {
			return t, err
		}
	}

	if gorm.has("embedded") || f.Anonymous && t.form != convert.AsJSON && t.form != convert.AsJSONOrEmpty {
		if f.Type.Kind() == reflect.Pointer && isStruct(f.Type.Elem()) && t.column == "" {
			return t, errors.New(`a struct that is embedded by a pointer cannot be filled in: embed it as it is, or tag it db:"-"`)
		}
		t.embedded = isStruct(f.Type)
	}
	if t.embedded {
		return t, gorm.check()
	}
	t.direction, err = plan.DirectionOf(f)
	return t, err
}
