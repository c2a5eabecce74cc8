package savefile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
)

// What testdata/version1.shoal holds, by frame. That file must never change.
var (
	goldenTime   = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	goldenFrames = [][]Record{{
		{Kind: Table, Name: "messages"},
		{Kind: Table, Table: 1, Name: "users"},
		{Kind: Row, Table: 1, Partition: []byte("ada"), Key: []byte{}, Value: []byte("Ada")},
	}, {
		{Kind: Row, Table: 1, Partition: []byte("bob"), Key: []byte("token"), Value: []byte{0, 0xFF}, Life: time.Hour},
		{Kind: Range, Partition: []byte("lobby"), Key: []byte("09:00"), Value: []byte{}, Rows: 300},
		{Kind: Range, Partition: []byte("attic"), Key: []byte{}, Value: []byte("k\x00")},
	}}
)

func golden(t testing.TB) []byte {
	file, err := os.ReadFile("testdata/version1.shoal")
	require.NoError(t, err)
	return file
}

func write(t testing.TB, frames ...[]Record) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, goldenTime)
	for i, frame := range frames {
		if i > 0 {
			require.NoError(t, w.Flush())
		}
		for _, r := range frame {
			w.Add(r)
		}
	}
	require.NoError(t, w.Close())
	return file.Bytes()
}

// framed returns a file whose checksums are right, whatever its one frame holds.
func framed(t testing.TB, payload []byte) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, goldenTime)
	w.payload = slices.Clone(payload)
	require.NoError(t, w.Flush())
	return file.Bytes()
}

func readAll(in io.Reader) (all []Record, err error) {
	r, err := NewReader(in, 1<<20)
	for err == nil {
		var rec Record
		var ended bool
		if rec, ended, err = r.Next(); ended || err != nil {
			break
		}
		rec.Partition, rec.Key, rec.Value = slices.Clone(rec.Partition), slices.Clone(rec.Key), slices.Clone(rec.Value)
		all = append(all, rec)
	}
	return all, err
}

func TestVersions2And3AreAsTheirGoldenFiles(t *testing.T) {
	first := slices.Clone(goldenFrames[0])
	first[1].KeySchema, first[1].ValueSchema = "login", "name"
	for _, version := range []int{2, 3} {
		file, err := os.ReadFile(fmt.Sprintf("testdata/version%d.shoal", version))
		require.NoError(t, err)
		records, err := readAll(bytes.NewReader(file))
		require.NoError(t, err)
		require.Equal(t, slices.Concat(first, goldenFrames[1]), records)
		if version == Version {
			require.Equal(t, file, write(t, first, goldenFrames[1]))
		}
	}
}

func TestVersion1IsReadFromItsGoldenFile(t *testing.T) {
	in := bytes.NewBuffer(append(golden(t), "what follows"...))
	records, err := readAll(iotest.OneByteReader(in))
	require.NoError(t, err)
	require.Equal(t, slices.Concat(goldenFrames...), records)
	require.Equal(t, "what follows", in.String())

	r, err := NewReader(bytes.NewReader(golden(t)), 1<<20)
	require.NoError(t, err)
	require.True(t, goldenTime.Equal(r.SavedAt))
}

// requireBad checks that a damaged golden file gives no record of a damaged frame.
func requireBad(t *testing.T, file []byte, why string) {
	t.Helper()
	records, err := readAll(bytes.NewReader(file))
	require.ErrorIs(t, err, ErrBad)
	require.ErrorContains(t, err, why)
	require.Contains(t, [][]Record{nil, goldenFrames[0]}, records)
}

func TestEveryCutIsAnError(t *testing.T) {
	file := golden(t)
	for n := range file {
		requireBad(t, file[:n], "cut short")
	}
}

func TestEveryFlippedBitIsAnError(t *testing.T) {
	file := golden(t)
	for at := range file {
		why := "checksum"
		if at < len(magic) {
			why = "does not begin as"
		} else if at < len(magic)+4 {
			why = "format version"
		}
		for bit := range 8 {
			file[at] ^= 1 << bit
			if at == len(magic) && file[at] == 3 { // which is a version too
				requireBad(t, file, "checksum")
			} else {
				requireBad(t, file, why)
			}
			file[at] ^= 1 << bit
		}
	}
}

func TestALostOrRepeatedFrameIsAnError(t *testing.T) {
	const header, framing = 20, 12
	file := golden(t)
	second := header + framing + int(binary.LittleEndian.Uint32(file[header:]))
	requireBad(t, slices.Concat(file[:header], file[second:]), "checksum")
	requireBad(t, slices.Concat(file[:second], file[header:]), "checksum")
}

func TestANewerVersionIsNamed(t *testing.T) {
	requireBad(t, []byte(magic+"\x04\x00\x00\x00"), "format version 4, and the newest known is 3")
}

func TestAReadersOwnErrorIsNoBadFile(t *testing.T) {
	file := golden(t)
	failure := errors.New("the disk failed")
	for n := range file {
		_, err := readAll(io.MultiReader(bytes.NewReader(file[:n]), iotest.ErrReader(failure)))
		require.Equal(t, failure, err)
	}
}

const oneTable = "\x01\x01t\x00\x00"

var malformed = map[string]string{
	"unknown kind":       "\x04",
	"more after the end": "\x00\x00",
	"no table yet":       "\x02\x00\x00\x00\x00\x00",
	"no such table":      oneTable + "\x03\x01\x00\x00\x00\x00",
	"cut record":         oneTable + "\x02\x00\x00",
	"cut field":          "\x01\x05t",
	"cut schema":         "\x01\x01t\x00\x05v",
	"endless number":     "\x01\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff",
	"negative life":      oneTable + "\x02\x00\x00\x00\x00\x80\x80\x80\x80\x80\x80\x80\x80\x80\x01",
	"too many rows":      oneTable + "\x03\x00\x00\x00\x00\x81\x80\x80\x08",
}

func TestAMalformedFrameIsAnErrorWhateverItsChecksum(t *testing.T) {
	files := map[string][]byte{}
	for name, payload := range malformed {
		files[name] = framed(t, []byte(payload))
	}
	long := make([]byte, 1<<16+1)
	for name, r := range map[string]Record{
		"long partition": {Kind: Row, Partition: long[1:]}, "long key": {Kind: Row, Key: long[1:]},
		"long start": {Kind: Range, Key: long}, "long end": {Kind: Range, Value: long},
	} {
		files[name] = write(t, []Record{{Kind: Table}, r})
	}
	for name, file := range files {
		_, err := readAll(bytes.NewReader(file))
		require.ErrorIs(t, err, ErrBad, name)
		require.ErrorContains(t, err, "malformed", name)
	}
}

func TestAFrameTakesOnlyTheMemoryOfTheBytesThatArrive(t *testing.T) {
	for size, why := range map[uint32]string{math.MaxInt32: "cut short", math.MaxInt32 + 1: "malformed"} {
		file := binary.LittleEndian.AppendUint32(golden(t)[:20], size)
		file = binary.LittleEndian.AppendUint32(file, crc32.Checksum(file, castagnoli))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		requireBad(t, append(file, make([]byte, 1000)...), why)
		runtime.ReadMemStats(&after)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
	}
}

func TestAValueThatIsTooLongIsPassedOverWithNoMemory(t *testing.T) {
	row := func(key string, value []byte) Record {
		return Record{Kind: Row, Partition: []byte{}, Key: []byte(key), Value: value, Life: time.Hour}
	}
	want := []Record{{Kind: Table}, row("before", []byte("1")), row("long", make([]byte, 20<<20)), row("after", []byte("2"))}
	file := write(t, want)
	want[2].Value, want[2].Omitted = nil, true

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	records, err := readAll(bytes.NewReader(file))
	runtime.ReadMemStats(&after)
	require.NoError(t, err)
	require.Equal(t, want, records)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}

func TestAFrameHoldsTheRecordsThatASaveCanGiveItAndNotTenTimesThat(t *testing.T) {
	const shortestRow = "\x02\x00\x00\x00\x00\x00"
	frame := func(bytes int) []byte {
		return framed(t, []byte(oneTable+strings.Repeat(shortestRow, bytes/len(shortestRow))+"\x00"))
	}
	_, err := readAll(bytes.NewReader(frame(frameBytes + 1000)))
	require.NoError(t, err)
	_, err = readAll(bytes.NewReader(frame(10 * frameBytes)))
	require.ErrorContains(t, err, "malformed")
}

// FuzzReader takes its input as a file, and as a frame, since it could never guess a checksum.
func FuzzReader(f *testing.F) {
	f.Add(golden(f))
	f.Add([]byte(oneTable + "\x02\x00\x01p\x01k\x01v\x05\x03\x00\x01p\x01a\x01b\x02\x00"))
	for _, payload := range malformed {
		f.Add([]byte(payload))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, file := range [][]byte{data, framed(t, data)} {
			records, err := readAll(bytes.NewReader(file))
			if err != nil {
				require.ErrorIs(t, err, ErrBad)
			}
			again, err := readAll(bytes.NewReader(write(t, records)))
			require.NoError(t, err)
			require.Equal(t, records, again)
		}
	})
}
