package replay

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

type unit uint8

const (
	inEntries unit = iota
	inPercent
	inBytes
)

// A Size is a cache's capacity as the user gave it: in entries, as a percentage
// of a trace's distinct keys, or in bytes.
type Size struct {
	amount float64
	unit   unit
}

const maxAmount = 1 << 40

// A bare "10k" is left out, since it could be entries or bytes. So is a leading
// zero, which is what a list makes of "10,000".
var sizeSyntax = regexp.MustCompile(`^(?:([1-9]\d*)|(\d*\.?\d+) ?%|(\d*\.?\d+ ?(?i:(?:[kmgt]i?)?b)))$`)

// ParseSize reads a size such as "10000", "5%" or "64MiB".
func ParseSize(text string) (Size, error) {
	var s Size
	var err error
	switch m := sizeSyntax.FindStringSubmatch(strings.TrimSpace(text)); {
	case m == nil:
	case m[1] != "":
		s.amount, err = strconv.ParseFloat(m[1], 64)
	case m[2] != "":
		s.unit = inPercent
		s.amount, err = strconv.ParseFloat(m[2], 64)
	default:
		var n uint64
		n, err = humanize.ParseBytes(m[3])
		s = Size{float64(n), inBytes}
	}
	if err != nil || s.amount <= 0 || s.amount > maxAmount {
		return Size{}, fmt.Errorf("%q is not a size: write entries (10000), a share of the distinct keys (5%%) or bytes (64MiB, up to 1TiB)", text)
	}
	return s, nil
}

func (s Size) String() string {
	switch s.unit {
	case inPercent:
		return strconv.FormatFloat(s.amount, 'f', -1, 64) + "%"
	case inBytes:
		return formatBytes(int64(s.amount))
	}
	return strconv.FormatInt(int64(s.amount), 10)
}

// MarshalText makes a size a string in JSON.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// capacity returns the size in a mode's unit, rounded down and at least 1.
func (s Size) capacity(m Mode, w *workload) int64 {
	keys, bytes := float64(len(w.Keys)), float64(w.bytes(m))
	whole := bytes
	if m == Entries {
		whole = keys
	}
	of := map[unit]float64{inEntries: keys, inPercent: 100, inBytes: bytes}[s.unit]
	if of == whole {
		return int64(max(s.amount, 1))
	}
	const slack = 1e-6 // so that 0.7% of 1000 is 7
	return int64(min(max(math.Floor(s.amount*whole/of+slack), 1), maxAmount))
}

// defaultSizes returns a sweep. Overhead counts against memory, so there a cache
// holds everything only at well over 100%.
func defaultSizes(m Mode, w *workload) []Size {
	percents := []float64{1, 2, 5, 10, 20, 50}
	if m == Memory {
		percents = []float64{5, 10, 20, 50, 100, 200}
	}
	var sizes []Size
	for _, p := range percents {
		if s := (Size{p, inPercent}); m != Memory || s.capacity(m, w) >= minShoalMemory {
			sizes = append(sizes, s)
		}
	}
	if sizes == nil {
		return []Size{{minShoalMemory, inBytes}}
	}
	return sizes
}

func formatBytes(n int64) string {
	amount := float64(n)
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for amount >= 1024 && len(units) > 1 {
		amount, units = amount/1024, units[1:]
	}
	return humanize.FtoaWithDigits(amount, 2) + " " + units[0]
}
