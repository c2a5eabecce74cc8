package plan

import (
	"errors"
	"reflect"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/rowcache/internal/element"
	"github.com/shoal/shoal/rowcache/key"
)

// Converted returns the coder of a field of a SQL table, whose type is t.
func Converted(t reflect.Type, c sqlschema.Conversion, dir element.Direction) Coder {
	if c.Inner {
		c.Inner = false
		if t.Kind() == reflect.Pointer {
			return Nullable(t, Converted(t.Elem(), c, dir))
		}
		return Nullable(t, Converted(t.Field(0).Type, c, dir))
	}
	decode := func(d *Decoder, tuple []byte, field reflect.Value) ([]byte, error) {
		v, size := d.value(tuple, dir)
		if size == 0 {
			return nil, errNoValue
		}
		return tuple[size:], c.Decode(v, field)
	}
	if c.Direct {
		o := directOp(t, c)
		o.dir, o.decode = dir, decode
		return Coder{o}
	}
	return Func(dir, func(dst []byte, field reflect.Value) ([]byte, error) {
		v, err := c.Encode(field)
		if err != nil {
			return nil, err
		}
		return appendValue(dst, v, dir), nil
	}, decode)
}

var errNoValue = errors.New("the row has no element for it that a column could hold")

func directOp(t reflect.Type, c sqlschema.Conversion) op {
	switch code, _ := scalarCode(t); {
	case code == opTime:
		return op{code: opStoredTime, storedTime: c.StoredTime}
	case code == opBytes:
		return op{code: code, nilTag: element.TagNull, asString: c.Class == sqlschema.Text}
	case code == opUUID && c.Class == sqlschema.Bytes:
		return op{code: opByteArray}
	default:
		return op{code: code}
	}
}

func appendValue(dst []byte, v sqlschema.Value, dir element.Direction) []byte {
	start := len(dst)
	switch v.Class {
	case sqlschema.Text:
		dst = key.Append(dst, v.Text)
	case sqlschema.Integer:
		dst = element.AppendInt(dst, v.Integer)
	case sqlschema.Float:
		dst = element.AppendFloat(dst, v.Float)
	case sqlschema.Bool:
		dst = element.AppendBool(dst, v.Bool)
	case sqlschema.Bytes:
		dst = element.AppendText(dst, element.TagBytes, v.Bytes)
	case sqlschema.UUID:
		dst = element.AppendUUID(dst, &v.UUID)
	case sqlschema.Time:
		dst = element.AppendTime(dst, v.Time)
	case sqlschema.Null:
		dst = append(dst, element.TagNull)
	}
	if dir == element.Descending {
		element.Invert(dst[start:])
	}
	return dst
}

// value reads the first element of a tuple. Its size is 0 if there is none.
func (d *Decoder) value(tuple []byte, dir element.Direction) (v sqlschema.Value, size int) {
	switch kind, _ := element.Measure(tuple); kind {
	case element.KindNull:
		v.Class, size = sqlschema.Null, 1
	case element.KindString:
		v.Class = sqlschema.Text
		size = d.string(tuple, dir, &v.Text)
	case element.KindInteger:
		v.Class = sqlschema.Integer
		v.Integer, size = element.Int(tuple, dir)
	case element.KindFloat:
		v.Class = sqlschema.Float
		v.Float, size = element.Float(tuple, dir)
	case element.KindBool:
		v.Class = sqlschema.Bool
		v.Bool, size = element.Bool(tuple, dir)
	case element.KindUUID:
		v.Class = sqlschema.UUID
		size = element.UUID(tuple, dir, &v.UUID)
	case element.KindTime:
		v.Class = sqlschema.Time
		v.Time, size = element.Time(tuple, dir)
	case element.KindBytes:
		var verbatim bool
		if size, verbatim = element.Text(tuple, element.TagBytes, dir); size > 0 {
			v.Class, v.Bytes = sqlschema.Bytes, d.text(tuple[1:size-1], dir, verbatim, len(tuple))
		}
	}
	return v, size
}
