package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const sniffBytes = 512

var archives = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet",
	"\x28\xb5\x2f\xfd": "compressed with zstd",
	"\xfd7zXZ\x00":     "compressed with xz",
	"BZh91AY&SY":       "compressed with bzip2",
}

// decode undoes gzip, UTF-16 and UTF-32. Other text passes as it is: keys are
// only compared, so their code page does not matter.
func decode(r io.Reader) (io.Reader, error) {
	buffered, head, err := sniff(r)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		unzipped, err := gzip.NewReader(buffered)
		if err == nil {
			buffered, head, err = sniff(unzipped)
		}
		if err != nil {
			return nil, fmt.Errorf("the gzip data is damaged (%w): copy or compress the file again", err)
		}
	}
	for magic, kind := range archives {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, fmt.Errorf("the file is %s: unpack it, or save it as text", kind)
		}
	}
	return encodingOf(head).NewDecoder().Reader(buffered), nil
}

func sniff(r io.Reader) (*bufio.Reader, []byte, error) {
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(sniffBytes)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, head, err
}

func encodingOf(head []byte) encoding.Encoding {
	marked := func(bom string) bool { return bytes.HasPrefix(head, []byte(bom)) }
	// With no mark, UTF-16 shows by the zero half of each ASCII character.
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(half int) bool { return zeros[half] > len(head)/8 && zeros[half] > 8*zeros[1-half] }

	switch {
	case marked("\xff\xfe\x00\x00"), marked("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case marked("\xff\xfe"), marked("\xfe\xff"), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	}
	return encoding.Nop
}
