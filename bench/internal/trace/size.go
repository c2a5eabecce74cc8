package trace

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// noBytes is what the logs of Apache have for a response without a body.
const noBytes = "-"

var (
	// Data frames write 512 as 512.0. Groups of digits have three, or two as in India.
	zeroFraction = regexp.MustCompile(`[.,]00?$`)
	grouped      = regexp.MustCompile(`^[1-9]\d{0,2}(?:\D\d{2,3})*([,.'’ \x{a0}\x{202f}])\d{3}$`)

	threeDecimals = regexp.MustCompile(`^\d+(\.\d{3}|,000)$`)
)

// mayBeDecimal reports whether a size is like 512.000. Files with a decimal comma have another separator.
func mayBeDecimal(field string, sep Separator) bool {
	return threeDecimals.MatchString(field) && !strings.ContainsRune(field, rune(sep))
}

func parseSize(field string) (_ uint32, ok bool) {
	if field == noBytes {
		return 0, true
	}
	if strings.Trim(field, "0123456789") != "" {
		field = zeroFraction.ReplaceAllString(field, "")
		if marks := grouped.FindStringSubmatch(field); marks != nil {
			field = strings.ReplaceAll(field, marks[1], "")
		}
	}
	size, err := strconv.ParseFloat(field, 64)
	return uint32(size), err == nil && size >= 0 && size <= math.MaxInt32 && size == math.Trunc(size)
}
