package trace_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/shoal/shoal/bench/internal/trace"
)

// read returns each request as "key" or "key=size".
func read(t *testing.T, text, list string) ([]string, error) {
	t.Helper()
	var columns trace.Columns
	if list != "" {
		var err error
		columns, err = trace.ParseColumns(list)
		require.NoError(t, err)
	}
	tr, err := trace.Read(iotest.OneByteReader(strings.NewReader(text)), columns)
	if err != nil {
		return nil, err
	}
	var requests []string
	for _, r := range tr.Requests {
		s := tr.Keys[r.Key].Text
		if tr.Sized {
			s += fmt.Sprint("=", r.Size)
		}
		requests = append(requests, s)
	}
	return requests, nil
}

func zipped(t *testing.T, text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return b.String()
}

func TestSpellingsOfOneTrace(t *testing.T) {
	const plain = "key,size\né,10\nb,20\né,10\n"
	encoded := func(e encoding.Encoding) string {
		s, err := e.NewEncoder().String(plain)
		require.NoError(t, err)
		return s
	}
	for name, text := range map[string]string{
		"plain":             plain,
		"no header":         "é,10\nb,20\né,10",
		"BOM and CRLF":      "\ufeffKey,Size\r\né,10\r\nb,20\r\né,10\r\n\x1a",
		"CR":                "é,10\rb,20\ré,10\r",
		"semicolons":        "sep=;\né;10,0\n;\nb;20\né;10;\n",
		"tabs":              "object id\tsize (bytes)\né\t10\nb\t20\né\t10\n",
		"spaces":            "key size\n  é   10\n\"b\"  20 \né 10\n",
		"quotes and blanks": "\n\"key\", \"size\"\n\n\"é\", \"10\"\n \nb , 20\né,10\n\n",
		"size first":        "bytes,thing\n10,é\n20,b\n10,é\n",
		"data frame":        ",key,size\n0,é,10.0\n1,b,20.0\n2,é,10.0\n",
		"joined":            "\ufeffkey,size\né,10\n\ufeffkey,size\nb,20\né,10\n",
		"UTF-16LE":          encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, no BOM":  encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, no BOM":  encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
	} {
		for _, text := range []string{text, zipped(t, text)} {
			got, err := read(t, text, "")
			require.NoError(t, err, name)
			assert.Equal(t, []string{"é=10", "b=20", "é=10"}, got, name)
		}
	}
}

func TestKeysAreAnyText(t *testing.T) {
	for _, c := range []struct {
		text, columns string
		want          []string
	}{
		{"7\n007\n7\n", "", []string{"7", "007", "7"}},
		{"user_id\n1\n2\n", "", []string{"1", "2"}},
		{"key,\n1,\n2,\n", "", []string{"1", "2"}},
		{"GET /a\nGET /b\n#tag\n", "", []string{"GET /a", "GET /b", "#tag"}},
		{"caf\xe9\ncaf\xe8\n", "", []string{"caf\xe9", "caf\xe8"}},
		{"\"a,b\"\n\" a\"\n a \n", "", []string{"a,b", " a", "a"}},
		{"\"a,\"\"b\"\"\",1\n5\" disk,2\n", "", []string{`a,"b"=1`, `5" disk=2`}},
		{"a,1\t5\nb,2\t6\n", "", []string{"a,1=5", "b,2=6"}},
		{"user 1\nuser 2\n\"x\n# y\n", "key", []string{"user 1", "user 2", `"x`, "# y"}},
		{"key\nlock\nkey\n", "key", []string{"lock", "key"}},
		{"a,1\na,2\n", "key,size", []string{"a=1", "a=2"}},
		{"Zeit;Objekt;Größe\n9:00;a;1\n", "_,key,size", []string{"a=1"}},
		{"time key op\n1 a get\n", "_,key,_", []string{"a"}},
	} {
		got, err := read(t, c.text, c.columns)
		require.NoError(t, err, c.text)
		assert.Equal(t, c.want, got, c.text)
	}
}

func TestDoubtfulFilesAreRefused(t *testing.T) {
	long := zipped(t, strings.Repeat("a,100\n", 5000))
	for _, c := range []struct{ text, place, fix string }{
		{"", "no requests", "write a key"},
		{"key,size\n", "no requests", "write a key"},
		{"a,1\r\n\r\nb,-2\r\n", `line 3: "b,-2"`, "whole bytes"},
		{"a;1.024\n", `line 1: "a;1.024"`, "plain digits"},
		{"a,4KB\n", `line 1: "a,4KB"`, "whole bytes"},
		{"a,2147483648\n", "line 1", "below 2 GiB"},
		{"a,1\nb,2\nc\n", `line 3: "c"`, "add it"},
		{"a,1\n,2\n", `line 2: ",2"`, "key is missing"},
		{"a,1\nb,2\nc,d,3\n", `line 3: "c,d,3"`, "double quotes"},
		{"a,1\n\"b,2\nc,3\n", "line 2", "close it"},
		{"a\nb\nc,3\n", `line 3: "c,3"`, "--columns key"},
		{"1,a,10\n2,b,20\n", `line 1: "1,a,10"`, "--columns _,key,size"},
		{"key,count\na,1\n", `line 1: "key,count"`, "--columns"},
		{"thing,count\na,1\n", `"count" is neither`, "--columns"},
		{"user 1\nuser 2\nuser 3\n", `line 2: "user 2"`, "--columns key"},
		{"key\nlock\nkey\n", `line 3: "key"`, "--columns key"},
		{"Seite\n1\n2\n3\n4\n", `line 1: "Seite"`, "rename a header"},
		{"# today\na\nb\n", `line 1: "# today"`, "delete it"},
		{"a,1\nb,2\nTotal,3\n", `line 3: "Total,3"`, "--columns key,size"},
		{"1\n1.23457E+15\n", `line 2: "1.23457E+15"`, "as text"},
		{"abcdefghijklmnop\nb\x00\n", "line 2", "not text"},
		{"a\n" + strings.Repeat("x", 1<<20), "line 2", "own line"},
		{"PK\x03\x04", "zip", "unpack"},
		{long[:len(long)-12], "cut off", "copy it again"},
	} {
		_, err := trace.Read(strings.NewReader(c.text), nil)
		assert.ErrorContains(t, err, c.place)
		assert.ErrorContains(t, err, c.fix)
	}
}

func TestColumnsMustFit(t *testing.T) {
	for _, list := range []string{"size", "key,key", "key,size,size", "key,time"} {
		_, err := trace.ParseColumns(list)
		assert.Error(t, err, list)
	}
	_, err := read(t, "a,1\n", "_,key,size")
	assert.ErrorContains(t, err, `line 1: "a,1": no separator`)
}
