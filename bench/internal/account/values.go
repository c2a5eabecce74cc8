package account

import "encoding/binary"

// A ValueType makes, checks and encodes the values of one type.
type ValueType[V any] struct {
	New func(ID) V
	Is  func(V, ID) bool
	// Append and Decode are a hand-written codec, for a cache of bytes.
	Append func(dst []byte, v V) []byte
	Decode func([]byte) V
}

// Accounts are values with nothing but numbers, text and a time.
var Accounts = ValueType[Account]{
	New:    New,
	Is:     func(a Account, id ID) bool { return a.Is(id) },
	Append: func(dst []byte, a Account) []byte { return a.Append(dst) },
	Decode: Decode,
}

// Profiles are values with a slice and a pointer.
var Profiles = ValueType[Profile]{New: newProfile, Is: isProfile, Append: appendProfile, Decode: decodeProfile}

// A Profile has a slice and a pointer, which a cache that copies must allocate.
type Profile struct {
	ID      int64
	Name    string
	Groups  []int64
	Address *Address
}

// An Address is a part of a [Profile].
type Address struct {
	City string
	Zip  int32
}

const (
	groupCount = 4
	cityLength = 12
)

// Profiles share these, which favours the caches that hold the struct, as [New] does.
var groups, addresses = func() (groups [64 + groupCount]int64, addresses [64]Address) {
	for i := range groups {
		groups[i] = int64(1000 + i)
	}
	for i := range addresses {
		addresses[i] = Address{City: text[i:][:cityLength], Zip: int32(i)}
	}
	return groups, addresses
}()

func newProfile(id ID) Profile {
	return Profile{ID: int64(id), Name: text[id%64:][:nameLength], Groups: groups[id%64:][:groupCount], Address: &addresses[id/64%64]}
}

func isProfile(p Profile, id ID) bool {
	return p.ID == int64(id) && len(p.Name) == nameLength && p.Name[0] == text[id%64] &&
		len(p.Groups) == groupCount && p.Groups[groupCount-1] == groups[id%64+groupCount-1] &&
		p.Address != nil && p.Address.Zip == int32(id/64%64) && len(p.Address.City) == cityLength
}

func appendProfile(dst []byte, p Profile) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, uint64(p.ID))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(p.Address.Zip))
	dst = append(dst, byte(len(p.Groups)), byte(len(p.Name)))
	for _, g := range p.Groups {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(g))
	}
	return append(append(dst, p.Name...), p.Address.City...)
}

func decodeProfile(b []byte) Profile {
	const fixed = 8 + 4 + 1 + 1
	ids := make([]int64, b[12])
	for i := range ids {
		ids[i] = int64(binary.LittleEndian.Uint64(b[fixed+8*i:]))
	}
	strings, split := string(b[fixed+8*len(ids):]), b[13]
	return Profile{
		ID:      int64(binary.LittleEndian.Uint64(b)),
		Name:    strings[:split],
		Groups:  ids,
		Address: &Address{City: strings[split:], Zip: int32(binary.LittleEndian.Uint32(b[8:]))},
	}
}
