package record

import (
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/rowbuf"
)

// nearBytes is the most bytes between two rows that are worth copying, to take both rows in one copy. It
// covers a trailer, a header and a prefix.
const nearBytes = 96

// CopyRows appends the rows of one partition, none of them static, and marks them if given a
// view. Rows that were loaded together mostly lie together, and those go in one copy.
//
// It appends nothing, and returns nil, unless all have exactly the wanted ones among some flags,
// and take no more than room. It may have marked some all the same.
func (r Records) CopyRows(refs []region.Ref, among, wanted Flags, room int, marks *region.View, out *rowbuf.Rows) []rowbuf.Extent {
	had, size := out.Len(), out.Size()
	extents, keyAt := out.Extend(len(refs)), HeaderBytes+r.At(refs[0]).Form.PrefixLen()
	for i := 0; i < len(refs); {
		start := int(refs[i])*region.Word + keyAt
		n := r.measure(refs[i:], extents[i:], out.Size()-start+keyAt, out.Size(), among, wanted)
		if n == 0 && i == 0 { // the gap before the first row is not among them
			n = r.measure(refs[:1], extents, size-start+keyAt, size, among&^Continuous, wanted&^Continuous)
		}
		if n == 0 || extents[i+n-1].End-size > room {
			out.Truncate(had, size)
			return nil
		}
		out.AppendBytes(r.Mem.Bytes(0, start, extents[i+n-1].End-out.Size()))
		if marks != nil {
			// This also marks a tiny block that lies between two rows, which is harmless.
			marks.MarkRange(refs[i], refs[i+n-1])
		}
		i += n
	}
	return extents
}

// measure sets the extents of the leading rows that lie together and have the flags, and counts
// them. shift turns a record's offset into that of its key in the copy, where the first is at end.
//
//go:noinline
func (r Records) measure(refs []region.Ref, extents []rowbuf.Extent, shift, end int, among, wanted Flags) int {
	extents = extents[:len(refs)]
	for i, ref := range refs {
		h, key := r.At(ref), int(ref)*region.Word+shift
		if uint(key-end) > nearBytes || h.Flags&among != wanted {
			return i
		}
		value := key + int(h.KeyLen)
		end = value + int(h.ValueLen)
		extents[i] = rowbuf.Extent{Key: key, Value: value, End: end}
	}
	return len(refs)
}
