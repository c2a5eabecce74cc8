package plan

import (
	"errors"
	"reflect"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/key"
)

// Converted returns the coder of a field of a SQL table, whose type is t.
func Converted(t reflect.Type, c convert.Conversion, dir element.Direction) Coder {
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

func directOp(t reflect.Type, c convert.Conversion) op {
	switch code, _ := scalarCode(t); {
	case code == opTime:
		return op{code: opStoredTime, storedTime: c.StoredTime}
	case code == opBytes:
		return op{code: code, nilTag: element.TagNull, asString: c.Class == convert.Text}
	case code == opUUID && c.Class == convert.Bytes:
		return op{code: opByteArray}
	default:
		return op{code: code}
	}
}

func appendValue(dst []byte, v convert.Value, dir element.Direction) []byte {
	start := len(dst)
	switch v.Class {
	case convert.Text:
		dst = key.Append(dst, v.Text)
	case convert.Integer:
		dst = element.AppendInt(dst, v.Integer)
	case convert.Float:
		dst = element.AppendFloat(dst, v.Float)
	case convert.Bool:
		dst = element.AppendBool(dst, v.Bool)
	case convert.Bytes:
		dst = element.AppendText(dst, element.TagBytes, v.Bytes)
	case convert.UUID:
		dst = element.AppendUUID(dst, &v.UUID)
	case convert.Time:
		dst = element.AppendTime(dst, v.Time)
	case convert.Null:
		dst = append(dst, element.TagNull)
	}
	if dir == element.Descending {
		element.Invert(dst[start:])
	}
	return dst
}

// value reads the first element of a tuple. Its size is 0 if there is none.
func (d *Decoder) value(tuple []byte, dir element.Direction) (v convert.Value, size int) {
	switch kind, _ := element.Measure(tuple); kind {
	case element.KindNull:
		v.Class, size = convert.Null, 1
	case element.KindString:
		v.Class = convert.Text
		size = d.string(tuple, dir, &v.Text)
	case element.KindInteger:
		v.Class = convert.Integer
		v.Integer, size = element.Int(tuple, dir)
	case element.KindFloat:
		v.Class = convert.Float
		v.Float, size = element.Float(tuple, dir)
	case element.KindBool:
		v.Class = convert.Bool
		v.Bool, size = element.Bool(tuple, dir)
	case element.KindUUID:
		v.Class = convert.UUID
		size = element.UUID(tuple, dir, &v.UUID)
	case element.KindTime:
		v.Class = convert.Time
		v.Time, size = element.Time(tuple, dir)
	case element.KindBytes:
		v.Class = convert.Bytes
		v.Bytes, size = d.element(tuple, element.TagBytes, dir)
	}
	return v, size
}
