package element

import (
	"bytes"
	"math/bits"

	"github.com/shoal/shoal/internal/unchecked"
)

// In strings and bytes, 0x00 and 0x01 are written as escape and themselves plus
// one. That frees 0x00 to end the element below every possible continuation.
const (
	Terminator = 0x00
	escape     = 0x01
)

// longText is the length from which two vector searches beat one by words.
const longText = 128

// specials returns zero if no byte of a word is a terminator or an escape. Otherwise its
// lowest bit lies in the first that is.
func specials(word uint64) uint64 {
	const twos, tops = 0x0202020202020202, 0x8080808080808080
	return (word - twos) &^ word & tops
}

// plainRun counts the bytes before the first terminator or escape, a word at a time.
func plainRun(b []byte, d Direction) int {
	if len(b) < 8 {
		for i, c := range b {
			if d.Apply(c) <= escape {
				return i
			}
		}
		return len(b)
	}
	last := len(b) - 8
	for i := 0; ; i = min(i+8, last) {
		if found := specials(unchecked.Word(b, i) ^ d.word()); found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
		if i == last {
			return len(b)
		}
	}
}

// AppendText adds a string or bytes, as the tag says.
func AppendText(dst []byte, tag byte, text []byte) []byte {
	at, n := len(dst), len(text)
	if n < 8 || n >= longText || n+2 > cap(dst)-at {
		return appendEscaped(dst, tag, text)
	}
	// Copy and search in one pass.
	out, word := dst[at:at+n+2], unchecked.Word(text, n-8)
	found := specials(word)
	for i := 0; i < n-8; i += 8 {
		word := unchecked.Word(text, i)
		found |= specials(word)
		unchecked.PutWord(out, i+1, word)
	}
	if found != 0 {
		return appendEscaped(dst, tag, text)
	}
	unchecked.PutWord(out, n-7, word)
	out[0], out[n+1] = tag, Terminator
	return dst[:at+n+2]
}

// IsPlain reports whether a text needs no escapes.
func IsPlain(text []byte) bool {
	return bytes.IndexByte(text, Terminator) < 0 && bytes.IndexByte(text, escape) < 0
}

func appendEscaped(dst []byte, tag byte, text []byte) []byte {
	dst = append(dst, tag)
	if len(text) < longText || !IsPlain(text) {
		for n := plainRun(text, Ascending); n < len(text); n = plainRun(text, Ascending) {
			dst, text = append(append(dst, text[:n]...), escape, text[n]+1), text[n+1:]
		}
	}
	return append(append(dst, text...), Terminator)
}

// Text finds a string or bytes, whose body is b[1:size-1]. If verbatim, that is the text
// itself. Otherwise it needs [Unescape].
func Text(b []byte, tag byte, d Direction) (size int, verbatim bool) {
	if !HasTag(b, tag, d) {
		return 0, false
	}
	if len(b) >= longText && d == Ascending {
		if end := bytes.IndexByte(b, Terminator); end > 0 && bytes.IndexByte(b[:end], escape) < 0 {
			return end + 1, true
		}
	}
	verbatim = d == Ascending
	for i := 1; ; i += 2 {
		i += plainRun(b[i:], d)
		switch {
		case i < len(b) && b[i] == d.Apply(Terminator):
			return i + 1, verbatim
		case i+1 >= len(b) || !isEscaped(b[i+1], d):
			return 0, false
		}
		verbatim = false
	}
}

func isEscaped(c byte, d Direction) bool { return d.Apply(c)-1 <= escape }

// Unescape appends the text of a body that [Text] has found. It is no longer than the body.
func Unescape(dst, body []byte, d Direction) []byte {
	start := len(dst)
	for n := plainRun(body, d); n < len(body); n = plainRun(body, d) {
		dst, body = append(append(dst, body[:n]...), d.Apply(d.Apply(body[n+1])-1)), body[n+2:]
	}
	dst = append(dst, body...)
	if d == Descending {
		Invert(dst[start:])
	}
	return dst
}
