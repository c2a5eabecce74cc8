package typed

import (
	"context"
	"database/sql"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// DB and Field stand for the types of GORM that its methods take.
type (
	DB    struct{}
	Field struct{}
)

type (
	hooked       struct{ V int }
	inherits     struct{ hooked }
	notAHook     struct{ V int }
	serializer   string
	expression   string
	softDeletion uint
)

func (*hooked) BeforeSave(*DB) error                                       { return nil }
func (notAHook) BeforeSave(*sql.DB) error                                  { return nil }
func (*serializer) Scan(context.Context, *Field, reflect.Value, any) error { return nil }
func (expression) GormValue(context.Context, *DB) string                   { return "" }
func (softDeletion) QueryClauses(*Field) []string                          { return nil }

func matchAlone(t reflect.Type, hasDefault bool) error {
	_, err := matchRow(t, &sqltable.Table{Columns: []column{{Column: relation.Column{Name: "v"}, HasDefault: hasDefault}, {Column: relation.Column{Name: "other"}}}})
	return err
}

func TestAGORMTagIsHonouredOrRefused(t *testing.T) {
	for _, c := range []struct {
		value      any
		tag        string
		hasDefault bool
		refusal    string
	}{
		{"", "size:9;not null;uniqueIndex;check:v <> '';comment:x", false, ""},
		{"", "<-", false, ""},
		{"", "<-:create,update", false, ""},
		{"", "<-:create", false, `permission "<-"`},
		{"", "<-:false", false, `permission "<-"`},
		{"", "->", false, `permission "->"`},
		{"", "->:false;<-", false, `permission "->"`},
		{struct{ V int }{}, "embedded;->", false, `permission "->"`},
		{0, "autoCreateTime", false, `"autoCreateTime"`},
		{0, "AUTOUPDATETIME:milli", false, `"autoUpdateTime"`},
		{0, "autoUpdateTime:false", false, ""},
		{0, "softDelete:flag", false, `"softDelete"`},
		{"", "zeroValue:1970-01-01", false, `"zeroValue"`},
		{0, "serializer:unixtime", false, `serializer "unixtime"`},
		{0, "json:gob", false, `serializer "gob"`},

		{"", "default:new", true, ""},
		{"", "default:new", false, "unless the column has it"},
		{time.Time{}, "default:now()", true, ""},
		{new(true), "default:true", true, ""},
		{true, "default:true", true, "would replace false or 0"},
		{0, "default:18", true, "would replace false or 0"},
		{true, "default:false", false, ""},
		{0.0, "default:0.0", false, ""},
		{0, "primaryKey;default:next_id()", true, ""},
		{new(""), "default:null", false, ""},
		{"", "default:NULL", false, "as NULL"},
	} {
		row := reflect.StructOf([]reflect.StructField{{Name: "V", Type: reflect.TypeOf(c.value), Tag: reflect.StructTag(`gorm:"` + c.tag + `"`)}})
		err := matchAlone(row, c.hasDefault)
		if c.refusal == "" {
			assert.NoError(t, err, c.tag)
		} else {
			assert.ErrorContains(t, err, c.refusal, c.tag)
		}
	}
}

func TestAGORMMethodIsRefused(t *testing.T) {
	assert.ErrorContains(t, matchAlone(reflect.TypeFor[hooked](), false), "hook BeforeSave")
	assert.ErrorContains(t, matchAlone(reflect.TypeFor[inherits](), false), "hook BeforeSave")
	assert.NoError(t, matchAlone(reflect.TypeFor[notAHook](), false))
	for method, value := range map[string]any{"Scan": new(serializer), "GormValue": expression(""), "QueryClauses": softDeletion(0)} {
		_, err := (&member{typ: reflect.TypeOf(value)}).bind(column{Column: relation.Column{Name: "v"}})
		assert.ErrorContains(t, err, "GORM's method "+method)
	}
}
