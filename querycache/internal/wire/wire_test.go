package wire

import (
	"bytes"
	"errors"
	"io"
	"os"
	"runtime"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A slowReader gives some bytes at a time, and times out in between.
type slowReader struct {
	rest     []byte
	chunk    int
	timedOut bool
}

func (r *slowReader) Read(p []byte) (int, error) {
	r.timedOut = !r.timedOut
	switch {
	case r.timedOut:
		return 0, os.ErrDeadlineExceeded
	case len(r.rest) == 0:
		return 0, io.EOF
	}
	n := copy(p, r.rest[:min(r.chunk, len(r.rest))])
	r.rest = r.rest[n:]
	return n, nil
}

// readWhole reads one message through any number of timeouts.
func readWhole(r *Reader, stream bool) (m Message, err error) {
	for {
		if stream {
			var part [100]byte
			var n int
			n, err = r.Stream(part[:])
			m = append(m, part[:n]...)
		} else {
			m, err = r.Next()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) && (err != nil || !r.Streaming()) {
			return m, err
		}
	}
}

// FuzzReader checks that a reader finds the messages that Cut does, however they arrive.
func FuzzReader(f *testing.F) {
	f.Add(Append(Append(nil, DataRow, []byte("a"), []byte("b")), Sync), uint16(0), uint8(1))
	f.Add(Append(Append(nil, Notice, make([]byte, 20_000)), DataRow, make([]byte, 9000)), uint16(3000), uint8(2))
	f.Add([]byte("D\x00\x00\x00\x03"), uint16(9), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, chunk uint16, streams uint8) {
		r := NewReader(&slowReader{rest: data, chunk: 1 + int(chunk)})
		for i := 0; ; i++ {
			var want Message
			want, data = Cut(data)
			got, err := readWhole(r, streams>>(i%8)&1 == 1)
			if want == nil {
				require.Error(t, err)
				return
			}
			require.NoError(t, err)
			require.Equal(t, want, got)
			require.Equal(t, []byte(want), Append(nil, got.Type(), got.Body()))
		}
	})
}

func TestAClaimedLengthTakesNoMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := NewReader(bytes.NewReader([]byte("D\xff\xff\xff\xffabc"))).Next()
	runtime.ReadMemStats(&after)
	require.ErrorIs(t, err, io.EOF)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}

// FuzzArguments compares with pgx's reading of the same Bind.
func FuzzArguments(f *testing.F) {
	for _, formats := range [][]int16{nil, {0}, {1}, {1, 1, 0}} {
		bind := pgproto3.Bind{ParameterFormatCodes: formats, Parameters: [][]byte{{}, nil, []byte("now")}, ResultFormatCodes: []int16{1, 1}}
		m, err := bind.Encode(nil)
		require.NoError(f, err)
		f.Add(Message(m).Body()[2:])
	}
	decode := func(a Arguments) (bind pgproto3.Bind, err error) {
		err = bind.Decode(append([]byte{0, 0}, a...))
		return bind, err
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		values := map[int][]byte{}
		inText := map[int]bool{}
		_, ok := Arguments(data).Each(func(i int, value []byte, isText bool) {
			values[i] = value
			inText[i] = isText
		})
		want, err := decode(data)
		if err != nil {
			return
		}
		require.True(t, ok)
		for i, value := range want.Parameters {
			require.Equal(t, value, values[i])
			// The server refuses any other number of formats.
			switch formats := want.ParameterFormatCodes; {
			case value == nil:
			case len(formats) == 0:
				require.True(t, inText[i])
			case len(formats) == 1 || len(formats) == len(want.Parameters):
				require.Equal(t, formats[i%len(formats)]&0xff == 0, inText[i])
			}
		}
		before := bytes.Clone(data)
		got, err := decode(Arguments(data).WithTextResult())
		require.NoError(t, err)
		require.Equal(t, want.Parameters, got.Parameters)
		require.Empty(t, got.ResultFormatCodes)
		require.Equal(t, before, data)
	})
}
