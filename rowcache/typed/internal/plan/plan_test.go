package plan

import (
	"bytes"
	"database/sql"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache/key"
)

type recursive struct {
	Next *recursive
	kids []recursive //nolint:unused // only reflection reads it
}

var (
	keyLeaves = typesOf(false, 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0), uintptr(0),
		float32(0), 0.0, complex64(0), 0i, "", [16]byte{}, [3]byte{}, time.Time{}, netip.Addr{}, struct{}{}, key.Null{}, sql.NullString{})
	valueLeaves = append(typesOf([]byte{}, big.Int{}, recursive{}, sql.Null[[]byte]{}, sql.Null[[]int]{}), keyLeaves...)
)

func typesOf(values ...any) (types []reflect.Type) {
	for _, v := range values {
		types = append(types, reflect.TypeOf(v))
	}
	return types
}

func drawType(t *rapid.T, isKey bool, depth int) reflect.Type {
	leaves, shapes := valueLeaves, 6
	if isKey {
		leaves, shapes = keyLeaves, 3
	}
	if depth == 0 {
		return rapid.SampledFrom(leaves).Draw(t, "leaf")
	}
	switch rapid.IntRange(0, shapes).Draw(t, "shape") {
	case 0, 1:
		fields := make([]reflect.StructField, rapid.IntRange(0, 5).Draw(t, "fields"))
		for i := range fields {
			f := &fields[i]
			f.Name = fmt.Sprint("F", i)
			f.Type = drawType(t, isKey, depth-1)
			if rapid.Bool().Draw(t, "unexported") {
				f.Name = fmt.Sprint("f", i)
				f.PkgPath = "plan"
			}
			f.Tag = rapid.SampledFrom([]reflect.StructTag{"", `key:"desc"`}).Draw(t, "tag")
		}
		return reflect.StructOf(fields)
	case 2:
		return reflect.ArrayOf(rapid.IntRange(0, 3).Draw(t, "length"), drawType(t, isKey, depth-1))
	case 3:
		return drawType(t, isKey, 0)
	case 4:
		return reflect.PointerTo(drawType(t, false, depth-1))
	case 5:
		return reflect.SliceOf(drawType(t, false, depth-1))
	}
	return reflect.MapOf(drawType(t, true, depth-1), drawType(t, false, depth-1))
}

var (
	texts  = rapid.OneOf(rapid.SliceOfN(rapid.ByteMax(3), 0, 20), rapid.SliceOfN(rapid.Byte(), 0, 100), rapid.SliceOfN(rapid.ByteMin(2), 60, 100))
	floats = rapid.OneOf(rapid.Float64(), rapid.SampledFrom([]float64{0, math.Copysign(0, -1), math.Inf(1)}))
)

func drawValue(t *rapid.T, typ reflect.Type) reflect.Value {
	v := reflect.New(typ).Elem()
	fill(t, v, 4)
	return v
}

// fill sets v, which is zero and may be unexported.
func fill(t *rapid.T, v reflect.Value, depth int) {
	p := reflect.NewAt(v.Type(), v.Addr().UnsafePointer())
	v = p.Elem()
	if depth == 0 || rapid.IntRange(0, 5).Draw(t, "zero") == 5 {
		return
	}
	text := func() []byte { return append([]byte{}, texts.Draw(t, "text")...) }
	switch p := p.Interface().(type) {
	case *time.Time:
		*p = time.Unix(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "s"), rapid.Int64Range(0, 1e9-1).Draw(t, "ns")).UTC()
		return
	case *netip.Addr:
		*p, _ = netip.AddrFromSlice(append(text(), make([]byte, 16)...)[:rapid.SampledFrom([]int{4, 16}).Draw(t, "size")])
		return
	case *big.Int:
		p.SetBytes(append(text(), 1))
		return
	case *sql.NullString:
		*p = sql.NullString{String: string(text()), Valid: true}
		return
	case *sql.Null[[]byte]:
		p.Valid = true
		fill(t, v.Field(0), depth)
		return
	}
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(rapid.Int64().Draw(t, "int"))
	case v.CanUint():
		v.SetUint(rapid.Uint64().Draw(t, "uint"))
	case v.CanFloat():
		v.SetFloat(floats.Draw(t, "float"))
	case v.CanComplex():
		v.SetComplex(complex(floats.Draw(t, "real"), floats.Draw(t, "imaginary")))
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString(string(text()))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(t, v.Elem(), depth-1)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			fill(t, v.Field(i), depth)
		}
	case kind == reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		for range rapid.IntRange(0, 3).Draw(t, "entries") {
			v.SetMapIndex(drawValue(t, v.Type().Key()), drawValue(t, v.Type().Elem()))
		}
	case kind == reflect.Slice:
		n := rapid.IntRange(0, 3).Draw(t, "length")
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		fallthrough
	default:
		for i := range v.Len() {
			fill(t, v.Index(i), depth-1)
		}
	}
}

func drawBlock(t *rapid.T, isKey bool) *block {
	inMap := !isKey && rapid.Bool().Draw(t, "in a map")
	b, c := &block{typ: drawType(t, isKey, 3)}, &compiler{isKey: isKey, inMap: inMap, targets: map[reflect.Type]*block{}}
	require.NoError(t, c.fill(b, 0))
	return b
}

func (b *block) encode(t require.TestingT, v reflect.Value) []byte {
	data, err := b.appendAll(nil, v.Addr().UnsafePointer(), trail{limit: math.MaxInt})
	require.NoError(t, err)
	require.GreaterOrEqual(t, len(data), b.least)
	return data
}

func (b *block) decode(d *Decoder, data []byte, v reflect.Value) error {
	data = slices.Concat(data, bytes.Repeat([]byte{1}, len(data)%3*step))[:len(data)] // some with spare capacity
	defer clear(data)                                                                 // which v must not refer to
	d.NextRow(len(data))
	return d.whole(b, data, v.Addr().UnsafePointer())
}

func TestValuesOfGeneratedTypesComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := drawBlock(t, false)
		d := &Decoder{}
		d.Expect(rapid.IntRange(0, 3).Draw(t, "limit"))
		var want, back []any
		v := drawValue(t, b.typ) // each value is decoded over the one before
		for range 3 {
			next := drawValue(t, b.typ)
			require.NoError(t, b.decode(d, b.encode(t, next), v))
			want, back = append(want, next.Interface()), append(back, v.Interface())
		}
		require.Equal(t, want, back)
	})
}

func TestKeysOfGeneratedTypesAreEqualIfTheirBytesAre(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := drawBlock(t, true)
		x, y, back := drawValue(t, b.typ), drawValue(t, b.typ), drawValue(t, b.typ)
		require.Equal(t, x.Equal(y), bytes.Equal(b.encode(t, x), b.encode(t, y)))
		require.NoError(t, b.decode(&Decoder{}, b.encode(t, x), back))
		require.True(t, x.Equal(back))
		require.Equal(t, b.encode(t, x), b.encode(t, back))
	})
}

// requireErrorOrValid checks that what decodes at all is a value that encodes, and then decodes.
func requireErrorOrValid(t require.TestingT, b *block, data []byte) {
	v, again := reflect.New(b.typ).Elem(), reflect.New(b.typ).Elem()
	if b.decode(&Decoder{}, data, v) == nil {
		encoded := b.encode(t, v)
		require.NoError(t, b.decode(&Decoder{}, encoded, again))
		require.Len(t, b.encode(t, again), len(encoded)) // maps have no order, and NaN equals nothing
	}
}

func TestDamagedValuesOfGeneratedTypes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := drawBlock(t, false)
		data := b.encode(t, drawValue(t, b.typ))
		if len(data) == 0 {
			return
		}
		at := rapid.IntRange(0, len(data)-1).Draw(t, "at")
		require.Error(t, b.decode(&Decoder{}, data[:at], reflect.New(b.typ).Elem()))
		data[at] = rapid.Byte().Draw(t, "byte")
		requireErrorOrValid(t, b, data)
	})
}

func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func requireRefusedCheaply[T any](t *testing.T, data []byte, why string) {
	t.Helper()
	p, err := ForValue(TypeFor[T]())
	require.NoError(t, err)
	allocated := allocatedBy(func() { err = p.Decode(&Decoder{}, data, VarOf(new(T)), VarOf(new(T))) })
	require.ErrorContains(t, err, why)
	require.Less(t, allocated, uint64(100*len(data)+1<<16))
}

func TestCountsAreBoundedByTheInput(t *testing.T) {
	type nest []nest
	for _, n := range []uint64{1 << 24, 1 << 32, math.MaxUint64} {
		requireRefusedCheaply[[]string](t, key.Append(nil, n), "cut short")
		requireRefusedCheaply[[]float64](t, key.Append(nil, n), "cut short")
		requireRefusedCheaply[[]struct{}](t, key.Append(nil, n), "cut short")
		requireRefusedCheaply[map[int]int](t, key.Append(nil, n), "cut short")
	}
	requireRefusedCheaply[*[1 << 24]int](t, key.Append(nil, true), "cut short")
	requireRefusedCheaply[[]*[1 << 24]byte](t, key.Append(key.Append(nil, 1), []byte{}), "cut short")
	requireRefusedCheaply[nest](t, bytes.Repeat(key.Append(nil, 10_000), 10_000), "cut short")
	requireRefusedCheaply[*recursive](t, bytes.Repeat(key.Append(nil, true), 2*maxDepth), "nested more than")
}

func FuzzDecode(f *testing.F) {
	type leaves struct {
		A int8
		B string `key:"desc"`
		C [2]byte
		D sql.Null[float32]
		E *time.Time
		F netip.Addr
		G *[]byte
	}
	type value struct {
		Leaves  []leaves
		Index   map[string]*value
		Vectors [][2]float32
		Big     *big.Int
	}
	p, err := ForValue(TypeFor[value]())
	require.NoError(f, err)
	full := leaves{-1, "b\x00", [2]byte{1}, sql.Null[float32]{V: 1.5, Valid: true}, &time.Time{}, netip.IPv6Loopback(), new([]byte("g"))}
	for _, v := range []value{{}, {[]leaves{{}, full}, map[string]*value{"a": {}}, [][2]float32{{1, 2}}, big.NewInt(-7)}} {
		f.Add(p.encode(f, reflect.ValueOf(&v).Elem()))
	}
	f.Fuzz(func(t *testing.T, data []byte) { requireErrorOrValid(t, &p.block, data) })
}
