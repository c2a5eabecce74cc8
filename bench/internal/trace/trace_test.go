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
		"titles":            "Requests of the shop, by id\nCache keys,,\nYear,2026\n,,\n" + plain,
		"comments":          "# trace id\n# key,size\n#\n" + plain,
		"comment as header": "# made on Monday\n# key,size\né,10\nb,20\né,10\n",
		"further columns":   "time,key,size,note\n1,é,10,\n2,b,20,\"x,y\"\n3,é,10,z\n",
		"rival names":       "client_id;key;key_size;value_size\n1;é;2;10\n2;b;1;20\n3;é;2;10\n",
		"all, with spaces":  "The size of each key\ntime key size\n1 é 10\n2 b 20\n3 é 10\n",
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

func TestThousandsSeparators(t *testing.T) {
	for _, sizes := range [][2]string{
		{"4,096", "1,048,576"}, {"4.096", "1.048.576"}, {"4 096", "1 048 576"}, {"4\u202f096", "1\u202f048\u202f576"},
		{"4'096", "1'048'576"}, {"4,096.00", "10,48,576.00"}, {"4.096,0", "1048576"},
	} {
		for _, format := range []string{"key,size\na,\"%s\"\nb,\"%s\"\n", "a;\"%s\"\nb;\"%s\"\n", "a\t%s\nb\t%s\n"} {
			text := fmt.Sprintf(format, sizes[0], sizes[1])
			got, err := read(t, text, "")
			require.NoError(t, err, text)
			assert.Equal(t, []string{"a=4096", "b=1048576"}, got, text)
		}
	}
}

func TestFormatSaysWhatWasSkipped(t *testing.T) {
	tr, err := trace.Read(strings.NewReader("The shop\n\ntime,key,size\n1,a,\"1,000\"\n"), nil)
	require.NoError(t, err)
	assert.Equal(t, `columns _,key,size separated by commas, header "time,key,size" on line 3, skipping the lines above it, "," between thousands`, tr.Format)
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
		{"time,url,op\n1,/a,get\nnoon,id,get\n2,b,get\n", "", []string{"/a", "id", "b"}},
		{"Monday\nCache keys\nkey\n1\n2\n", "", []string{"1", "2"}},
		{"# today\nThe shop\nurl\n/a\n/b\n", "", []string{"/a", "/b"}},
		{"lock\npath\ndoor\n", "", []string{"lock", "path", "door"}},
		{"/a\nid\n7a\nid\n", "", []string{"/a", "id", "7a", "id"}},
		{"select id from a\nselect id from b\n", "", []string{"select id from a", "select id from b"}},
		{"# today\nThe shop\nid,url,size\n1,/a,5\n", "_,key,size", []string{"/a=5"}},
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
		{"key,size (KB)\na,1\n", `"size (KB)" could be a size`, "--columns key,_"},
		{"# x\nid,url,size\n1,/a,5\n", `line 2: "id,url,size"`, "exactly one key"},
		{"a,1\nkey,size\nb,2\n", `line 1: "a,1"`, "move it below the header"},
		{"key,size\na,1,024\n", "line 2", "double quotes"},
		{"key,size,note\na,1,024,\n", "line 2", "cut the size in two"},
		{"a,512.000\nb,64.000\n", "line 1", "thousands or decimals"},
		{"a;512,000\nb;64,000\n", "line 1", "thousands or decimals"},
		{"a;1,024\nb;1.024\n", "line 2", "do not agree"},
		{"a;10.0\nb;1.024\n", "line 2", "do not agree"},
		{"a,\"10,24\"\n", `"10,24" is not a size`, "whole bytes"},
		{"a,\"0,512\"\n", `"0,512" is not a size`, "whole bytes"},
		{"a,\"1.024,512\"\n", "is not a size", "whole bytes"},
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
