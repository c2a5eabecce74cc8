package rowcache

import "bytes"

// A Range selects the rows of a partition whose keys lie in [Start, End).
// An empty bound is open, so Range{} is the whole partition.
type Range struct {
	Start, End []byte
	Reverse    bool // reads only: from the last row to the first
	Limit      int  // reads only: at most this many rows; 0 means no limit. DeleteRange refuses it.
}

// Prefix returns the range of all keys that begin with p. It copies p.
func Prefix(p []byte) Range {
	r := Range{Start: bytes.Clone(p)}
	for i := len(p) - 1; i >= 0; i-- {
		if p[i] != 0xFF {
			r.End = bytes.Clone(p[:i+1])
			r.End[i]++
			break
		}
	}
	return r
}

// A Row is a key and its value. The bytes of a row from a Scan are valid until
// the loop's next step.
type Row struct{ Key, Value []byte }
