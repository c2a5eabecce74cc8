package plan

import (
	"reflect"
	"slices"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

// A Decoder gives decoded values their memory. It allocates the strings of a row together, and
// for several rows at a time if they are short or it expects more. It hands out no memory twice. The zero Decoder
// is ready, and expects one row.
type Decoder struct {
	chunk   []byte // its length is the text that has been handed out
	rowText int    // the estimate for the current row
	rows    int    // that have begun
	limit   int    // of the rows, or unlimited; 0 stands for 1
	slabs   []slab
	inUse   bool // some slab is neither empty nor shared

	depth     int
	unclaimed int // twice the input, less what has been claimed
	buffer    []byte
}

// A slab is memory for the targets of pointers and slices of one type.
type slab struct {
	elem      *block
	maker     reflect.Value // a nil slice, whose Grow allocates an array and no header
	first     unsafe.Pointer
	used, cap int
	shared    bool // by rows that are read one at a time
}

const (
	// maxChunk bounds the memory of other rows that one string or pointer keeps alive.
	maxChunk = 16 << 10
	// Rows with up to shortText bytes of text share a chunk, and slabs of that size, even if they are read one at a time.
	shortText, sharedChunk = 128, 512

	unlimited = -1
)

// Expect says that up to limit rows follow. Zero means any number.
func (d *Decoder) Expect(limit int) {
	d.limit = limit
	if limit == 0 {
		d.limit = unlimited
	}
}

// NextRow begins a row that has about so many bytes of text.
func (d *Decoder) NextRow(text int) { d.rows, d.rowText = d.rows+1, text }

// Reset lets go of the rows so far, but for what they share, and expects one row.
func (d *Decoder) Reset() {
	d.rows, d.limit, d.rowText = 0, 0, 0
	if cap(d.chunk) > sharedChunk {
		d.chunk = nil
	}
	if d.inUse {
		d.resetSlabs()
	}
}

func (d *Decoder) resetSlabs() {
	for i := range d.slabs {
		if s := &d.slabs[i]; !s.shared {
			s.first, s.used, s.cap = nil, 0, 0
		}
	}
	d.inUse = false
}

// rowsLeft guesses how many rows are to come, with the current one. A limit may be far above
// what there is, so the guess grows with the rows that there have been.
func (d *Decoder) rowsLeft() int {
	if d.limit == unlimited {
		return 4 * min(d.rows, maxChunk)
	}
	return max(1, min(d.limit-d.rows+1, max(64, 4*min(d.rows, maxChunk))))
}

func asString(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

// handOut sets a string to the n bytes that have been written after the chunk's length, where text points.
func (d *Decoder) handOut(s *string, text unsafe.Pointer, n int) {
	(*slice)(unsafe.Pointer(&d.chunk)).len += n
	if n == 0 {
		text = nil // which keeps no chunk alive
	}
	*(*stringHeader)(unsafe.Pointer(s)) = stringHeader{text, n}
}

type stringHeader struct {
	data unsafe.Pointer
	len  int
}

// verbatim returns a copy of b, with no spare capacity. left is how many more bytes the row has.
func (d *Decoder) verbatim(b []byte, left int) []byte {
	if len(b) == 0 {
		return []byte{}
	}
	if len(b) > cap(d.chunk)-len(d.chunk) {
		d.newChunk(len(b), left)
	}
	used := len(d.chunk)
	d.chunk = append(d.chunk, b...)
	return slices.Clip(d.chunk[used:])
}

// element returns a copy of the string or bytes that b begins with. Its size is 0 if there are none.
func (d *Decoder) element(b []byte, tag byte, dir element.Direction) (text []byte, size int) {
	size, verbatim := element.Text(b, tag, dir)
	if size == 0 {
		return nil, 0
	}
	text = d.verbatim(b[1:size-1], len(b))
	if !verbatim {
		text = slices.Clip(element.Unescape(text[:0], b[1:size-1], dir))
	}
	return text, size
}

func (d *Decoder) newChunk(need, left int) {
	size := max(need, d.rowText, min(2*cap(d.chunk), left))
	if d.limit != 0 && size < maxChunk {
		size = min(size*d.rowsLeft(), maxChunk/size*size)
	}
	if size <= shortText {
		size = sharedChunk
	}
	d.chunk = make([]byte, 0, size)
}

// nothing is what empty slices point to, so that they are not nil.
var nothing uint64

// alloc returns n zero values of a block's type, side by side.
func (d *Decoder) alloc(elem *block, n int) unsafe.Pointer {
	size := int(elem.typ.Size())
	if n == 0 || size == 0 {
		return unsafe.Pointer(&nothing)
	}
	s := d.slabOf(elem)
	// Any target keeps alive all that the others in its slab point to. So that must be little, and lead no further.
	shared := d.limit == 0 && !elem.composite && d.rowText <= shortText && uint64(n)*uint64(size) <= shortText
	if n > s.cap-s.used || s.shared && !shared {
		most := maxChunk / size
		if shared {
			s.maker.Grow(sharedChunk / size)
		} else {
			s.maker.Grow(max(n, min(most, max(2*s.used, min(n, most)*d.rowsLeft()))))
		}
		s.first, s.cap, s.used = s.maker.UnsafePointer(), s.maker.Cap(), 0
		s.shared = shared
		s.maker.SetZero()
		d.inUse = d.inUse || !shared
	}
	s.used += n
	return unsafe.Add(s.first, (s.used-n)*size)
}

func (d *Decoder) slabOf(elem *block) *slab {
	for i := range d.slabs {
		if d.slabs[i].elem == elem {
			return &d.slabs[i]
		}
	}
	d.slabs = append(d.slabs, slab{elem: elem, maker: reflect.New(reflect.SliceOf(elem.typ)).Elem()})
	return &d.slabs[len(d.slabs)-1]
}
