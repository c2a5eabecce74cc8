package key

// The first byte of an ascending element. A descending element is the ascending
// one with every bit inverted, so its first byte is 0x80 or more. Users store
// these values: they never change.
const (
	tagNull     = 0x01
	tagNegative = 0x1F // less the width of the whole part
	tagPositive = 0x20 // plus the width of the whole part; zero too
	tagNaN      = 0x2A
	tagString   = 0x30
	tagBytes    = 0x31
	tagFalse    = 0x40
	tagTrue     = 0x41
	tagTime     = 0x50
	tagUUID     = 0x60
)

// widthHuge stands for the width of a float whose whole part exceeds 64 bits.
const widthHuge = 9

// The byte that follows the whole part of a number.
const (
	markInteger  = 0x00
	markWhole    = 0x01 // a float with no fraction
	markFraction = 0x02
)

// In strings and bytes, 0x00 and 0x01 are written as escape and themselves plus
// one. That frees 0x00 to end the element below every possible continuation.
const (
	terminator = 0x00
	escape     = 0x01
)

const (
	maxNumberLen = 1 + 8 + 1 + 8
	signBit      = 1 << 63
)

func invert(b []byte) {
	for i := range b {
		b[i] = ^b[i]
	}
}

// bigEndian reads up to eight bytes, each XORed with mask.
func bigEndian(b []byte, mask byte) (u uint64) {
	for _, c := range b {
		u = u<<8 | uint64(c^mask)
	}
	return u
}
