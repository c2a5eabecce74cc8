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

	"github.com/shoal/shoal/bench/internal/trace"
)

// read returns each request as "key" or "key=size".
func read(t *testing.T, text, list string) ([]string, error) {
	t.Helper()
	var o trace.Options
	if list != "" {
		var err error
		o.Columns, err = trace.ParseColumns(list)
		require.NoError(t, err)
	}
	tr, err := trace.Read(iotest.OneByteReader(strings.NewReader(text)), o)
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
		"plain":               plain,
		"no header":           "é,10\nb,20\né,10",
		"BOM and CRLF":        "\ufeffKey,Size\r\né,10\r\nb,20\r\né,10\r\n",
		"CR":                  "é,10\rb,20\ré,10\r",
		"semicolons":          "sep=;\nkey;size\né;10,0\n;\nb;20\né;10;\n",
		"tabs":                "object id\tsize (bytes)\né\t10\nb\t20\né\t10\n",
		"spaces":              "key size\n  é   10\n\"b\"  20 \né 10\n",
		"quotes and blanks":   "\n\"key\", \"size\"\n\n\"é\", \"10\"\n \nb , 20\né,10\n\n",
		"size first":          "bytes,key\n10,é\n20,b\n10,é\n",
		"data frame":          ",key,size\n0,é,10.0\n1,b,20.0\n2,é,10.0\n",
		"joined":              "\ufeffkey,size\né,10\n\ufeffkey,size\nb,20\né,10\n",
		"titles":              "Requests of the shop, by id\nCache keys,,\nDay,2026-03-01\n,,\n" + plain,
		"comments":            "# trace id\n# key,size\n#\n" + plain,
		"comment as header":   "# made on Monday\n# key,size\né,10\nb,20\né,10\n",
		"further columns":     "time,key,size,note\n1,é,10,\n2,b,20,\"x,y\"\n3,é,10,z\n",
		"rival names":         "client_id;key;key_size;value_size\n1;é;2;10\n2;b;1;20\n3;é;2;10\n",
		"all, with spaces":    "The size of each key\ntime key size\n1 é 10\n2 b 20\n3 é 10\n",
		"UTF-16LE":            encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":            encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"line end in quotes":  "key,note,size\r\né,\"x\r\n\r\nb,\"\"y\"\",5\",10\r\nb,,20\r\né,\"\n\",10\r\n",
		"quote in a field":    "key\tnote\tsize\né\t{\"a\": 1}\t10\nb\t5\" disk\t20\né\t\t10\n",
		"last cells left out": "key,size,note\né,10,x\nb,20\né,10,\n",
		"exponents":           "key,size\né,1E+01\nb,2.0e1\né,10\n",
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
			got, err := read(t, text, "key,size")
			require.NoError(t, err, text)
			assert.Equal(t, []string{"a=4096", "b=1048576"}, got, text)
		}
	}
}

func TestFormatSaysWhatWasSkipped(t *testing.T) {
	tr, err := trace.Read(strings.NewReader("The shop\n\ntime,key,size\n1,a,\"1,000\"\n"), trace.Options{})
	require.NoError(t, err)
	assert.Equal(t, `columns _,key,size separated by commas, below the header on line 3`, tr.Format)
}

func TestKeysAreAnyText(t *testing.T) {
	for _, c := range []struct {
		text, columns string
		want          []string
	}{
		{"7\n007\n7\n", "", []string{"7", "007", "7"}},
		{"user_id\n1\n2\n", "", []string{"1", "2"}},
		{"key,\n1,\n2,\n", "", []string{"1", "2"}},
		{"url\nGET /a\nGET /b\n#tag\n", "", []string{"GET /a", "GET /b", "#tag"}},
		{"caf\xe9\ncaf\xe8\n", "", []string{"caf\xe9", "caf\xe8"}},
		{"\"a,b\"\n\" a\"\n a \n", "", []string{"a,b", " a", "a"}},
		{"\"a,\"\"b\"\"\",1\n5\" disk,2\n", "key,size", []string{`a,"b"=1`, `5" disk=2`}},
		{"a,1\t5\nb,2\t6\n", "key,size", []string{"a,1=5", "b,2=6"}},
		{"user 1\nuser 2\nx\"\n# y\n", "key", []string{"user 1", "user 2", `x"`, "# y"}},
		{"\"a\nb\"\nc\n\"a\r\nb\"\n", "", []string{"a\nb", "c", "a\nb"}},
		{"\"a\nb\",1\nc,2\n\"a\nb\",1\n", "", []string{"a\nb=1", "c=2", "a\nb=1"}},
		{"a\x1f1\n,\n", "key", []string{"a\x1f1", ","}},
		{"time,user\n1,a\n", "_,key", []string{"a"}},
		{"time,url,note\n1,/a\n", "", []string{"/a"}},
		{"2026-03-01T09:00:00Z user:17\n", "_,key", []string{"user:17"}},
		{"time key\n2026-03-01T09:00:00Z user:17\n", "", []string{"user:17"}},
		{
			"Requests of the shop\n# exported on Monday\ntime,key,size,status\n09:00:01,/index.html,\"5,120\",200\n09:00:02,\"Smith, John\",300,200\n",
			"", []string{"/index.html=5120", "Smith, John=300"},
		},
		{"timestamp,user_id,status\n1,17,200\n", "", []string{"17"}},
		{"user id\n17\n", "", []string{"17"}},
		{"1, a\n2, b\n", "_,key", []string{"a", "b"}},
		{"/a -\n/b 5\n/a -\n", "", []string{"/a=0", "/b=5", "/a=0"}},
		{
			`::1 - - [01/Mar/2026:09:00:00 +0000] "GET /a HTTP/1.1" 304 -` + "\n" + `::1 - al [01/Mar/2026:09:00:01 +0000] "GET /b HTTP/1.1" 200 512`,
			"_,_,_,_,_,key,_,size", []string{"GET /a HTTP/1.1=0", "GET /b HTTP/1.1=512"},
		},
		{
			`::1 - - [01/Mar/2026:09:00:00 +0000] "GET /?q=\"a\" HTTP/1.1" 200 7 "C:\\" "\"Mozilla/5.0 (X11; Linux)\""`,
			"_,_,_,_,_,key,_,size,_,_", []string{`GET /?q="a" HTTP/1.1=7`},
		},
		{"key\nlock\nkey\n", "key", []string{"lock", "key"}},
		{"a,1\na,2\n", "key,size", []string{"a=1", "a=2"}},
		{"Zeit;Objekt;Größe\n9:00;a;1\n", "_,key,size", []string{"a=1"}},
		{"time key op\n1 a get\n", "_,key,_", []string{"a"}},
		{"time,url,op\n1,/a,get\nnoon,id,get\n2,b,get\n", "", []string{"/a", "id", "b"}},
		{"On Monday\nCache keys\nkey\n1\n2\n", "", []string{"1", "2"}},
		{"# today\nThe shop\nurl\n/a\n/b\n", "", []string{"/a", "/b"}},
		{"lock\npath\ndoor\n", "", []string{"lock", "path", "door"}},
		{"/a\nid\n7a\nid\n", "", []string{"/a", "id", "7a", "id"}},
		{"select id from a\nselect id from b\n", "key", []string{"select id from a", "select id from b"}},
		{"# today\nThe shop\nid,url,size\n1,/a,5\n", "_,key,size", []string{"/a=5"}},
	} {
		got, err := read(t, c.text, c.columns)
		require.NoError(t, err, c.text)
		assert.Equal(t, c.want, got, c.text)
	}
}

func TestTheFirstLineMayBeLong(t *testing.T) {
	key := strings.Repeat("k", 100_000)
	got, err := read(t, key+",5\n", "key,size")
	require.NoError(t, err)
	assert.Equal(t, []string{key + "=5"}, got)
}

func TestDoubtfulFilesAreRefused(t *testing.T) {
	var many strings.Builder
	for i := range 50_000 {
		fmt.Fprintln(&many, i)
	}
	long := zipped(t, many.String())
	for _, c := range []struct{ text, place, fix string }{
		{"", "no requests", "empty"},
		{"key,size\n", "no requests", "write a key"},

		{"2026-03-01T09:00:00Z secret:17\n2026-03-01T09:00:00Z secret:17\n", "line 1", "--columns _,key"},
		{"key\n\"2026-03-01T09:00:00Z secret:17\"\n", "line 2", "--columns _,key"},
		{"1772355600 secret:17,5\n1772355600 secret:17,5\n", "line 1", "--columns"},
		{"1772355600,17\n1772355601,17\n", "may not be a key and its size", "--columns _,key"},
		{"1772355600,17\n1772355600,17\n1772355601,4\n", "may not be a key and its size", "--columns _,key"},
		{"GET 17\nGET 17\nGET 4\n", "may not be a key and its size", "--columns _,key"},
		{"\"1772355600,secret:17\"\n", "line 1", "--columns _,key"},
		{"key\nMar  1 09:00:00 secret:17\n", "line 2", "--columns _,key"},
		{"key,size\n1772355600.123 secret:17,5\n", "line 2", "--columns _,key"},
		{"api_key,page\nsecret,/a\n", "line 1: the key could be column 1 or 2", "--columns key,_"},
		{"request,referer_url\n/secret,/a\n", "line 1: the key could be column 2 or 1", "--columns _,key"},
		{"id,candidate\n1,secret\n", "line 1: the key could be column 1 or 2", "--columns key,_"},
		{"key,key_size\nsecret,6\n", "line 1: column 2 could be a size", "--columns key,_"},
		{"key,kb_size\nsecret,6\n", "line 1: column 2 could be a size", "--columns key,_"},
		{"secret 1\nsecret 2\nsecret 3\n", "may not be a key and its size", "--columns key"},
		{"GET /secret\nGET /b\n", "line 1", "--columns key"},
		{"select id from secret\nselect id from b\n", "line 1", "--columns key"},
		{"a\nb\nsecret,3\n", "line 3", "--columns key"},
		{"key\nsecret,09:00:01\n", "line 2", "--columns key"},
		{"user_id,page\n1,/secret\n", "line 1: the key could be column 1 or 2", "--columns key,_"},
		{"1,secret,10\n2,b,20\n", "line 1", "--columns"},
		{"thing,count\nsecret,1\n", "line 1", "--columns"},
		{"# secret\na\nb\n", "line 1", "--columns"},
		{"# x\nid,url,size\n1,/secret,5\n", "line 2: the header names several keys", "--columns"},
		{"key,count\nsecret,1\n", "line 1: column 2 could be a size", "--columns key,_"},
		{"key,size (KB)\nsecret,1\n", "line 1: column 2 could be a size", "--columns key,_"},
		{"secret,1\nkey,size\nb,2\n", "line 2", "--columns"},
		{"key\nsecret\nkey\n", "line 3", "--columns key"},
		{"key,size\nsecret,1\nTotal,3\n", "line 3", "--columns key,size"},
		{"1\n1.23457E+15\n", "line 2", "as text"},

		{"a,1\r\n\r\nsecret,-2\r\n", "line 3", "whole bytes"},
		{"key,size\na,4secret\n", "line 2", "whole bytes"},
		{"key,size\na,2147483648\n", "line 2", "below 2 GiB"},
		{"key,size\na,NaN\n", "line 2", "whole bytes"},
		{"key,size\na,\"10,24\"\n", "line 2", "whole bytes"},
		{"key,size\na,\"0,512\"\n", "line 2", "whole bytes"},
		{"key,size\na,\"1.024,512\"\n", "line 2", "whole bytes"},
		{"key,size\na,512.000\nb,4096.000\n", "thousands or decimals", "plain digits"},
		{"key;size\na;512,000\nb;64,000\n", "thousands or decimals", "plain digits"},
		{"key;size\na;1.024\n", "thousands or decimals", "plain digits"},

		{"a,1\nb,2\nsecret\n", "line 3", "the columns are key,size"},
		{"a,1\n,2\n", "line 2", "key is missing"},
		{"a,1\nb,2\nsecret,d,3\n", "line 3", "double quotes"},
		{"key,size\na,1,024\n", "line 2", "double quotes"},
		{"key,size,note\na,1,024,\n", "line 2", "double quotes"},
		{"a,1\n\"secret,2\nc,3\n", "line 2", "close it"},
		{"time,key\n1,a\n2,\"secret\n3,\"b\"\n4,c\n", "line 3", "close it"},
		{"a\n\n\"" + strings.Repeat("secret\n", 1<<18), "line 3: a quote does not close within 1 MiB", "close it"},
		{"a\n\"secret\nb", "line 2", "close it"},

		{"a\nsecret\x00\n", "line 2", "not text"},
		{"a\x00\n\x00b\x00\n\x00", "line 1", "UTF-8"},
		{"a\n" + strings.Repeat("x", 1<<20), "line 2", "own line"},
		{long[:len(long)-4], "cut off", "copy it again"},
		{long[:len(long)/2], "cut off", "copy it again"},
		{long[:20], "no requests", "cut off"},
	} {
		name := c.text[:min(len(c.text), 60)]
		_, err := trace.Read(strings.NewReader(c.text), trace.Options{})
		if assert.ErrorContains(t, err, c.place, "%q", name) {
			assert.ErrorContains(t, err, c.fix, "%q", name)
			assert.NotContains(t, err.Error(), "secret")
		}
	}
}

func TestColumnsMustFit(t *testing.T) {
	for _, list := range []string{"size", "key,key", "key,size,size", "key,time"} {
		_, err := trace.ParseColumns(list)
		assert.Error(t, err, list)
	}
	_, err := read(t, "a,1\n", "_,key,size")
	assert.ErrorContains(t, err, "line 1: no separator")
}

func TestTwoSeparatorsNeedAChoice(t *testing.T) {
	const text = "09:00:00,123 user:17\n"
	for _, text := range []string{text, "2026-03-01 " + text, "09:00:00 tile:3,4\n"} {
		_, err := read(t, text, "_,key")
		require.ErrorContains(t, err, "--separator comma or --separator space", text)
	}

	tr, err := trace.Read(strings.NewReader(text), trace.Options{Columns: trace.Columns{trace.SkipColumn, trace.KeyColumn}, Separator: ' '})
	require.NoError(t, err)
	assert.Equal(t, []trace.Key{{Text: "user:17"}}, tr.Keys)
}
