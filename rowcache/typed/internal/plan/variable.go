package plan

import (
	"reflect"
	"unsafe"
)

// A Var is the address of a variable, for code that is not generic. Only the [Type] or the [Plan] of
// the variable's own type may be given it. Unlike an interface, it leaves the variable on the stack.
type Var struct{ p unsafe.Pointer }

// VarOf returns the address of *v.
func VarOf[T any](v *T) Var { return Var{unsafe.Pointer(v)} }

// PointerTo undoes [VarOf].
func PointerTo[T any](v Var) *T { return (*T)(v.p) }

// An Offset is the place of a field in its struct.
type Offset uintptr

// Field returns a field of a struct.
func (v Var) Field(o Offset) Var { return Var{unsafe.Add(v.p, o)} }

// Vars are the items of a slice, or the first field of each.
type Vars struct {
	first  unsafe.Pointer
	len    int
	stride uintptr
}

// VarsOf returns the items of s.
func VarsOf[T any](s []T) Vars {
	return Vars{unsafe.Pointer(unsafe.SliceData(s)), len(s), unsafe.Sizeof(s[0])}
}

// Slice undoes [VarsOf].
func Slice[T any](vs Vars) []T { return unsafe.Slice((*T)(vs.first), vs.len) }

// First returns up to n of the items.
func (vs Vars) First(n int) Vars { return Vars{vs.first, min(n, vs.len), vs.stride} }

// Alone returns v as the only item of a slice.
func (v Var) Alone() Vars { return Vars{first: v.p, len: 1} }

// Len counts the items.
func (vs Vars) Len() int { return vs.len }

// At returns an item.
func (vs Vars) At(i int) Var {
	if uint(i) >= uint(vs.len) {
		panic("plan: index out of range")
	}
	return Var{unsafe.Add(vs.first, uintptr(i)*vs.stride)}
}

// A Type is a Go type, with the means to assign its variables.
type Type struct {
	reflect.Type
	assign func(dst, src unsafe.Pointer)
	clear  func(first unsafe.Pointer, n int)
}

// TypeFor returns the type T.
func TypeFor[T any]() *Type {
	return &Type{
		reflect.TypeFor[T](),
		func(dst, src unsafe.Pointer) { *(*T)(dst) = *(*T)(src) },
		func(first unsafe.Pointer, n int) { clear(unsafe.Slice((*T)(first), n)) },
	}
}

// Copy assigns src to dst. As with an assignment through a pointer, what src points to moves to the
// heap, and the two variables stay where they are.
func (t *Type) Copy(dst, src Var) {
	if escape.never {
		escape.sink = *(*unsafe.Pointer)(src.p)
	}
	t.assign(unescaped(dst.p), unescaped(src.p))
}

// escape tells the compiler what [Type.Copy] does with the contents of its source.
var escape struct {
	never bool
	sink  unsafe.Pointer
}

// unescaped hides p from escape analysis, which takes any call of a func value to keep its arguments.
//
//go:nosplit
//go:nocheckptr
func unescaped(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// Clear sets v to zero.
func (t *Type) Clear(v Var) { t.clear(unescaped(v.p), 1) }

// ClearAll sets items of this type to zero.
func (t *Type) ClearAll(vs Vars) { t.clear(vs.first, vs.len) }

// New returns a variable on the heap.
func (t *Type) New() Var { return Var{reflect.New(t.Type).UnsafePointer()} }

func (t *Type) make(n int) Vars {
	return Vars{reflect.MakeSlice(reflect.SliceOf(t.Type), n, n).UnsafePointer(), n, t.Size()}
}

// Clone returns a copy of some items on the heap.
func (t *Type) Clone(vs Vars) Vars {
	clone := t.make(vs.len)
	for i := range vs.len {
		t.Copy(clone.At(i), vs.At(i))
	}
	return clone
}

// Value returns v for package reflect, which moves it to the heap.
func (t *Type) Value(v Var) reflect.Value { return reflect.NewAt(t.Type, v.p).Elem() }
