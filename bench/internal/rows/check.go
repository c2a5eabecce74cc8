package rows

import "encoding/binary"

// A Tally counts the operations that did not go as they should.
type Tally struct {
	Misses  int64 // reads that found nothing, and scans that lacked a row
	Wrong   int64 // values that were not their key's, and rows out of order
	Dropped int64 // puts that the cache refused
}

// Add adds u to t.
func (t *Tally) Add(u Tally) {
	t.Misses += u.Misses
	t.Wrong += u.Wrong
	t.Dropped += u.Dropped
}

// Valid reports whether value is k's. It looks at the length and at both ends,
// which catches another key's value, a short one, and one torn between two keys.
func Valid(k *Key, value []byte, size int) bool {
	return marked(value, size, mark(k.Partition(), k.Row()))
}

func marked(value []byte, size int, m uint64) bool {
	return len(value) == size &&
		binary.LittleEndian.Uint64(value) == m &&
		binary.LittleEndian.Uint64(value[size-8:]) == m
}

// Read counts the outcome of a point read, given what [Valid] said of it. The
// two are separate so that both are inlined.
func (t *Tally) Read(found, valid bool) {
	if !found {
		t.Misses++
	} else if !valid {
		t.Wrong++
	}
}

// ScanRows is the number of rows in every scan.
const ScanRows = 100

// A Direction is the step from one row of a scan to the next.
type Direction int64

// The directions of a scan.
const (
	Forward Direction = 1
	Reverse Direction = -1
)

// A Scan checks the rows of one scan.
type Scan struct {
	partition uint64
	next      int64
	step      int64
	size      int
	left      int
	end       int64 // what next comes to if no row is skipped
	wrong     int64
}

// NewScan expects the [ScanRows] rows of which low is the lowest.
func NewScan(low *Key, d Direction, valueSize int) Scan {
	s := Scan{partition: low.Partition(), next: int64(low.Row()), step: int64(d), size: valueSize, left: ScanRows}
	if d == Reverse {
		s.next += ScanRows - 1
	}
	s.end = s.next + ScanRows*s.step
	return s
}

// Next returns the number of the row that should come next.
func (s *Scan) Next() uint64 { return uint64(s.next) }

// Row checks a row, and reports whether the scan needs more. It is just small
// enough to be inlined.
func (s *Scan) Row(row uint64, value []byte) bool {
	if (int64(row)-s.next)*s.step < 0 || !marked(value, s.size, mark(s.partition, row)) {
		s.wrong++
	}
	s.next = int64(row) + s.step
	s.left--
	return s.left > 0
}

// Scanned counts the outcome of a scan that has ended.
func (t *Tally) Scanned(s *Scan) {
	t.Wrong += s.wrong
	switch {
	case s.left < 0:
		t.Wrong++
	case s.left > 0 || (s.next-s.end)*s.step > 0:
		t.Misses++
	}
}
