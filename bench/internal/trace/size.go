package trace

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Data frames write 512 as 512.0, so a size may end in a decimal mark and one or two zeros.
// The groups between thousands separators have three digits, or two as in India.
var (
	wholeNumber = regexp.MustCompile(`^(.*?)(?:([.,])00?)?$`)
	grouped     = regexp.MustCompile(`^[1-9]\d{0,2}(?:\D\d{2,3})*([,.'’ \x{a0}\x{202f}])\d{3}$`)
)

// A sizeParser reads the sizes of one file, which must agree on what a point and a comma mean.
type sizeParser struct {
	thousands, decimal string // the marks that it has met
	firstGrouped       line
	certain            bool // some size cannot be a number with three decimals
}

func (p *sizeParser) parse(l line, field string, sep separator) (uint32, error) {
	digits, thousands, decimal := field, "", ""
	if !isDigits(field) {
		digits, thousands, decimal = ungroup(field)
	}
	size, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || size > math.MaxInt32 {
		return 0, l.errorf("%s is not a size: write whole bytes below 2 GiB in plain digits, such as 4096", quote(field))
	}
	if decimal != "" {
		p.decimal = decimal
	}
	if thousands != "" && p.thousands == "" {
		p.thousands, p.firstGrouped = thousands, l
	}
	if p.thousands != "" && (p.thousands == p.decimal || thousands != "" && thousands != p.thousands) {
		return 0, l.errorf("the file's sizes do not agree on the thousands separator, which is %q on line %d: write them in plain digits",
			p.thousands, p.firstGrouped.number)
	}
	// Spreadsheets that have a decimal comma separate their fields by semicolons.
	couldBeDecimal := thousands == "." || thousands == "," && sep == ';' && size%1000 == 0
	p.certain = p.certain || !couldBeDecimal || decimal != "" || size >= 1e6
	return uint32(size), nil
}

// ungroup leaves in digits whatever is neither a thousands separator nor a zero fraction.
func ungroup(field string) (digits, thousands, decimal string) {
	parts := wholeNumber.FindStringSubmatch(field)
	digits, decimal = parts[1], parts[2]
	if marks := grouped.FindStringSubmatch(digits); marks != nil {
		thousands = marks[1]
		digits = strings.ReplaceAll(digits, thousands, "")
	}
	return digits, thousands, decimal
}

// verdict refuses a file in which every size is like 512.000.
func (p *sizeParser) verdict() error {
	if p.thousands == "" || p.certain {
		return nil
	}
	return p.firstGrouped.errorf("%q could separate thousands or decimals, in every size of the file: write them in plain digits", p.thousands)
}
