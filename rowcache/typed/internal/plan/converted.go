package plan

import (
	"errors"
	"reflect"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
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
		start := len(dst)
		dst = v.Append(dst)
		if dir == element.Descending {
			element.Invert(dst[start:])
		}
		return dst, err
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

// value is [convert.Read], with text in the decoder's memory.
func (d *Decoder) value(tuple []byte, dir element.Direction) (v convert.Value, size int) {
	switch {
	case element.HasTag(tuple, element.TagString, dir):
		size = d.string(tuple, dir, &v.Text)
	case element.HasTag(tuple, element.TagBytes, dir):
		v.Class = convert.Bytes
		v.Bytes, size = d.element(tuple, element.TagBytes, dir)
	default:
		v, size = convert.Read(tuple, dir)
	}
	return v, size
}
