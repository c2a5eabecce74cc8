package plan

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"
)

// The first byte of a time that has its zone is one of the first five constants, perhaps combined with the last.
const (
	inUTC      = 0x80
	inLocal    = 0x81
	inOther    = 0x82
	inFixed    = 0x83 // as inOther, but its name does not stand for the database's zone, as "CET" might
	inNumbered = 0x84 // as either of those two, in a zone that this process has numbered
	farTime    = 0x08 // before 1970, or after 2514
)

const (
	nanosecondBits = 30
	longestZone    = math.MaxUint8 - binary.MaxVarintLen64
)

// appendZonedTime adds a first byte and the instant. That is 8 bytes of seconds and nanoseconds, or if it is
// far 8 and 4. Any zone but UTC and Local follows: a byte for its size, its offset as a varint, and its name.
// If numbered is set, two bytes stand for all that, as long as there are numbers left.
func appendZonedTime(dst []byte, t time.Time, numbered bool) []byte {
	first, start := byte(inOther), len(dst)
	seconds := uint64(t.Unix())
	ns := uint64(t.Nanosecond())
	switch t.Location() {
	case time.UTC:
		first = inUTC
	case time.Local:
		first = inLocal
	default:
		if isFixed(t) {
			first = inFixed
		}
	}
	if seconds>>(64-nanosecondBits) == 0 {
		dst = binary.LittleEndian.AppendUint64(append(dst, first), seconds<<nanosecondBits|ns)
	} else {
		dst = binary.LittleEndian.AppendUint64(append(dst, first|farTime), seconds)
		dst = binary.LittleEndian.AppendUint32(dst, uint32(ns))
	}
	if first == inUTC || first == inLocal {
		return dst
	}
	_, offset := t.Zone()
	at := len(dst)
	name := t.Location().String()
	dst = append(binary.AppendVarint(append(dst, 0), int64(offset)), name[:min(len(name), longestZone)]...)
	dst[at] = byte(len(dst) - at - 1)
	if !numbered {
		return dst
	}
	if z := zoneOf(first, dst[at+1:]); z.number < mostZones {
		dst[start] ^= first ^ inNumbered
		return binary.LittleEndian.AppendUint16(dst[:at], uint16(z.number))
	}
	return dst
}

// isFixed reports whether [time.FixedZone] could have made the zone of t.
func isFixed(t time.Time) bool {
	abbreviation, _ := t.Zone()
	if abbreviation != t.Location().String() {
		return false
	}
	start, end := t.ZoneBounds()
	return start.IsZero() && end.IsZero()
}

// zonedTime returns the size of the time that b begins with, or 0.
func zonedTime(b []byte, t *time.Time) (size int) {
	if len(b) < 9 {
		return 0
	}
	word := binary.LittleEndian.Uint64(b[1:9])
	local := nearTime(word)
	size = 9
	if b[0]&farTime != 0 {
		if len(b) < 13 {
			return 0
		}
		local = time.Unix(int64(word), int64(binary.LittleEndian.Uint32(b[9:13])))
		size = 13
	}
	switch b[0] &^ farTime {
	case inUTC:
		*t = local.UTC()
		return size
	case inLocal:
		*t = local
		return size
	case inOther, inFixed:
		if len(b) > size && len(b) > size+int(b[size]) {
			end := size + 1 + int(b[size])
			*t = zoneOf(b[0]&^farTime, b[size+1:end]).of(local)
			return end
		}
	case inNumbered:
		if len(b) >= size+2 {
			if z := numberedZones[binary.LittleEndian.Uint16(b[size:])%mostZones].Load(); z != nil {
				*t = z.of(local)
				return size + 2
			}
		}
	}
	return 0
}

func nearTime(word uint64) time.Time {
	return time.Unix(int64(word>>nanosecondBits), int64(word&(1<<nanosecondBits-1)))
}

// A zone is what a stored name and offset stand for.
type zone struct {
	number int64
	offset int
	fixed  *time.Location
	named  *time.Location // from the database of zones, if that has the name
}

// of returns t in the zone. It keeps the stored offset, and so the clock and the day, even if the time zone
// database now has another.
func (z *zone) of(t time.Time) time.Time {
	if z.named != nil {
		if _, offset := t.In(z.named).Zone(); offset == z.offset {
			return t.In(z.named)
		}
	}
	return t.In(z.fixed)
}

// mostZones is well above what the database has. Any further zone has no number, and may be forgotten.
const mostZones = 8192

type zoneKey struct {
	first  byte
	stored string
}

var (
	// zones has each by its stored bytes, since making one allocates and may read a file.
	zones         = xsync.NewMapOf[zoneKey, *zone]()
	zonesMade     atomic.Int64
	numberedZones [mostZones]atomic.Pointer[zone]
)

func zoneOf(first byte, stored []byte) *zone {
	if z, ok := zones.Load(zoneKey{first, asString(stored)}); ok {
		return z
	}
	offset, size := binary.Varint(stored)
	name := string(stored[max(size, 0):])
	z := &zone{number: zonesMade.Add(1) - 1, offset: int(offset), fixed: time.FixedZone(name, int(offset))}
	if name != "" && first != inFixed {
		z.named, _ = time.LoadLocation(name) // most that fail are abbreviations
	}
	if z.number < mostZones {
		numberedZones[z.number].Store(z)
	} else if z.number%mostZones == 0 {
		for key, other := range zones.Range {
			if other.number >= mostZones {
				zones.Delete(key)
			}
		}
	}
	z, _ = zones.LoadOrStore(zoneKey{first, string(stored)}, z)
	return z
}
