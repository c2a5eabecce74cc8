package element

import (
	"encoding/binary"
	"time"
)

// The sizes of the elements that have only one.
const (
	TimeSize = 1 + 8 + 4
	UUIDSize = 1 + 16
)

const signBit = 1 << 63

// AppendBool adds a boolean.
func AppendBool(dst []byte, v bool) []byte {
	if v {
		return append(dst, TagTrue)
	}
	return append(dst, TagFalse)
}

// Bool reads a boolean.
func Bool(b []byte, d Direction) (v bool, size int) {
	if len(b) == 0 || d.Apply(b[0])&^1 != TagFalse {
		return false, 0
	}
	return d.Apply(b[0]) == TagTrue, 1
}

// AppendTime stores seconds and nanoseconds separately, because UnixNano covers only
// the years 1678 to 2262, and not the zero Time.
func AppendTime(dst []byte, t time.Time) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, TagTime), uint64(t.Unix())^signBit)
	return binary.BigEndian.AppendUint32(dst, uint32(t.Nanosecond()))
}

// Time reads a time, in UTC.
func Time(b []byte, d Direction) (t time.Time, size int) {
	if len(b) < TimeSize || b[0] != d.Apply(TagTime) {
		return time.Time{}, 0
	}
	seconds, ns := binary.BigEndian.Uint64(b[1:9])^d.word()^signBit, nanoseconds(b, d)
	if ns >= 1e9 {
		return time.Time{}, 0
	}
	return time.Unix(int64(seconds), int64(ns)).UTC(), TimeSize
}

// nanoseconds returns that field of the time that b begins with.
func nanoseconds(b []byte, d Direction) uint32 {
	return binary.BigEndian.Uint32(b[9:TimeSize]) ^ uint32(d.word())
}

// AppendUUID adds a UUID.
func AppendUUID(dst []byte, u *[16]byte) []byte { return append(append(dst, TagUUID), u[:]...) }

// UUID reads a UUID into u.
func UUID(b []byte, d Direction, u *[16]byte) (size int) {
	if len(b) < UUIDSize || b[0] != d.Apply(TagUUID) {
		return 0
	}
	*u = [16]byte(b[1:])
	if d == Descending {
		Invert(u[:])
	}
	return UUIDSize
}
