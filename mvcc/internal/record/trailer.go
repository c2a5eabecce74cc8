package record

import (
	"encoding/binary"
	"math/bits"

	"github.com/shoal/shoal/internal/region"
)

// A Deadline is nanoseconds on a monotonic clock. Zero is none, which is later than all.
type Deadline uint64

// Before reports whether d is the sooner.
func (d Deadline) Before(e Deadline) bool { return d-1 < e-1 }

// Passed reports whether d is no later than now.
func (d Deadline) Passed(now Deadline) bool { return d-1 < now }

// OrSooner returns the sooner of two deadlines.
func (d Deadline) OrSooner(e Deadline) Deadline { return min(d-1, e-1) + 1 }

// FieldBytes is the size of each word of a trailer.
const FieldBytes = 8

func trailerBytes(f Flags) int { return FieldBytes * bits.OnesCount16(uint16(f&trailed)) }

// Field returns the word of a trailer that a flag stands for, or zero without the flag.
func (r Records) Field(ref region.Ref, f Flags) uint64 {
	if !r.At(ref).Has(f) {
		return 0
	}
	return binary.LittleEndian.Uint64(r.field(ref, f))
}

// SetField stores a word of a trailer, if the record has room for it.
func (r Records) SetField(ref region.Ref, f Flags, word uint64) {
	if r.At(ref).Has(f) {
		binary.LittleEndian.PutUint64(r.field(ref, f), word)
	}
}

func (r Records) field(ref region.Ref, f Flags) []byte {
	h := r.At(ref)
	return r.Mem.Bytes(ref, h.valueAt()+int(h.ValueLen)+trailerBytes(h.Flags&(f-1)), FieldBytes)
}

// Stamp returns a record's sequence number, or zero.
func (r Records) Stamp(ref region.Ref) uint64 { return r.Field(ref, Stamped) }

// Expires returns the sooner deadline of a record's claim on its key.
func (r Records) Expires(ref region.Ref) Deadline {
	return Deadline(r.Field(ref, Expiring)).OrSooner(Deadline(r.Field(ref, Idling)))
}

// Soonest returns the soonest deadline of some rows of one partition, and that of the gaps between
// them. It fails unless each row has the wanted flags, and a deadline that no read changes or refreshes.
// Continuous is not asked of the first.
func (r Records) Soonest(refs []region.Ref, wanted Flags) (rows, gaps Deadline, ok bool) {
	wanted |= Expiring
	among := wanted | Refreshing | Idling
	keyAt := HeaderBytes + r.At(refs[0]).Form.PrefixLen()
	for i, ref := range refs {
		h := r.At(ref)
		if h.Flags&among != wanted && (i > 0 || h.Flags&among|Continuous != wanted) {
			return 0, 0, false
		}
		trailer := r.Mem.Bytes(ref, keyAt+int(h.KeyLen)+int(h.ValueLen), 2*FieldBytes)
		rows = rows.OrSooner(Deadline(binary.LittleEndian.Uint64(trailer)))
		if i > 0 && h.Has(Dated) {
			gaps = gaps.OrSooner(Deadline(binary.LittleEndian.Uint64(trailer[FieldBytes:])))
		}
	}
	return rows, gaps, true
}
