package savefile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"time"
)

// A Reader returns the records of a file, each only once its frame is verified.
// It reads nothing beyond the file's end.
type Reader struct {
	// SavedAt is when the save began, on the wall clock.
	SavedAt time.Time

	in    input
	frame frame
	rest  []Record // of the frame
}

// An input is a file, with the checksum of what has been read.
type input struct {
	file   io.Reader
	offset int64
	sum    uint32
	err    error // the first that has come in place of bytes
}

func (in *input) Read(p []byte) (int, error) {
	if in.err != nil {
		return 0, in.err
	}
	n, err := io.ReadAtLeast(in.file, p, min(len(p), 1))
	in.offset += int64(n)
	in.sum = crc32.Update(in.sum, castagnoli, p[:n])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it is cut short at byte %d", ErrBad, in.offset)
	}
	in.err = err
	return n, err
}

// next returns so many bytes, or as many as there are and an error.
func (in *input) next(n int) ([]byte, error) {
	b := make([]byte, n)
	n, err := io.ReadFull(in, b)
	return b[:n], err
}

// verify reads a checksum, which is itself no part of the later ones.
func (in *input) verify() error {
	want := in.sum
	got, err := in.next(4)
	in.sum = want
	if err == nil && binary.LittleEndian.Uint32(got) != want {
		return fmt.Errorf("%w: it is corrupt, by the checksum before byte %d", ErrBad, in.offset)
	}
	return err
}

// NewReader reads a file's header and its first frame. It omits the values that are longer than maxValue.
func NewReader(file io.Reader, maxValue int) (*Reader, error) {
	r := &Reader{in: input{file: file}}
	head, err := r.in.next(len(magic))
	if !bytes.HasPrefix([]byte(magic), head) {
		return nil, fmt.Errorf("%w: it does not begin as a saved cache does", ErrBad)
	}
	if err == nil {
		head, err = r.in.next(4)
	}
	if err != nil {
		return nil, err
	}
	version := binary.LittleEndian.Uint32(head)
	if version < 1 || version > Version {
		return nil, fmt.Errorf("%w: it has format version %d, and the newest known is %d", ErrBad, version, Version)
	}
	if head, err = r.in.next(8); err != nil {
		return nil, err
	}
	r.SavedAt = time.Unix(0, int64(binary.LittleEndian.Uint64(head)))
	r.frame = frame{
		in: bufio.NewReaderSize(nil, frameBytes), hasSchemas: version >= 2, maxValue: maxValue,
		data: make([]byte, 0, frameBytes), roomForTables: maxTableBytes,
	}
	return r, r.nextFrame()
}

// HasSchemas reports whether the file's version describes its tables.
func (r *Reader) HasSchemas() bool { return r.frame.hasSchemas }

func (r *Reader) nextFrame() error {
	length, err := r.in.next(4)
	if err != nil {
		return err
	}
	if err := r.in.verify(); err != nil {
		return err
	}
	size := binary.LittleEndian.Uint32(length)
	if size > math.MaxInt32 {
		return r.malformed()
	}
	r.frame.in.Reset(io.LimitReader(&r.in, int64(size)))
	r.frame.parse()
	// The checksum tells a damaged frame from one that was written wrong.
	if _, err := r.frame.in.WriteTo(io.Discard); err != nil {
		return err
	}
	if err := r.in.verify(); err != nil {
		return err
	}
	if r.frame.malformed {
		return r.malformed()
	}
	r.rest = r.frame.records
	return nil
}

func (r *Reader) malformed() error {
	return fmt.Errorf("%w: it is corrupt, with a malformed frame before byte %d", ErrBad, r.in.offset)
}

// Next returns a record, whose slices are valid until the next call, or else
// reports that the file has ended as it should.
func (r *Reader) Next() (rec Record, ended bool, err error) {
	for len(r.rest) == 0 {
		if err := r.nextFrame(); err != nil {
			return Record{}, false, err
		}
	}
	rec, r.rest = r.rest[0], r.rest[1:]
	return rec, rec.Kind == end, nil
}
