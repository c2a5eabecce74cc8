package element

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each length, with a special byte at each place, in buffers of each size near the text's.
func TestOnePassTextAgreesWithTheGeneralCode(t *testing.T) {
	for n := range longText + 20 {
		for at := -1; at < n; at++ {
			text := bytes.Repeat([]byte{0x80 + byte(n)%3, 2, 'x'}, n)[:n]
			if at >= 0 {
				text[at] = byte(at % 2)
			}
			want := appendEscaped([]byte("p"), TagString, text)
			for _, spare := range []int{0, 1, 2, 3, 9, 20} {
				if got := AppendText(append(make([]byte, 0, n+spare+1), 'p'), TagString, text); !bytes.Equal(got, want) {
					require.Equal(t, want, got)
				}
			}
		}
	}
}
