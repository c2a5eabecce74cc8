package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
)

// Decode returns a message whose keys lie in data.
func Decode(data []byte) (Message, error) {
	if len(data) > MaxSize {
		return Message{}, fmt.Errorf("it has %d bytes, and the limit is %d", len(data), MaxSize)
	}
	d := decoder{rest: data}
	if v := d.byte(); v != version {
		d.fail(fmt.Errorf("it is of version %d, and this release reads version %d", v, version))
	}
	m := Message{Header: Header{Flags: Flags(d.byte()), Origin: Origin(d.fixed()), Number: Number(d.number())}}
	if m.Flags&^allFlags != 0 {
		d.fail(fmt.Errorf("it has the unknown flags %#x", m.Flags&^allFlags))
	}
	for n := d.number(); n > 0 && d.err == nil; n-- {
		m.Invalidations = append(m.Invalidations, d.invalidation())
	}
	if len(d.rest) > 0 {
		d.fail(fmt.Errorf("it has %d bytes after its end", len(d.rest)))
	}
	if d.err != nil {
		return Message{}, d.err
	}
	return m, nil
}

// Invalidation decodes a record that [Split] has made. Its keys lie in the record.
func (r Record) Invalidation() extension.Invalidation {
	d := decoder{rest: r}
	return d.invalidation()
}

// A decoder returns zeros after its first error. It allocates for what it has read, and never for
// what a count promises.
type decoder struct {
	rest []byte
	err  error
}

var errShort = errors.New("it is cut short")

func (d *decoder) fail(err error) {
	d.rest = nil
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) invalidation() extension.Invalidation {
	v := extension.Invalidation{Relation: string(d.bytes()), Sender: extension.Sender(d.number())}
	for n := d.number(); n > 0 && d.err == nil; n-- {
		v.Tables = append(v.Tables, d.table())
	}
	return v
}

func (d *decoder) table() extension.StaleTable {
	t := extension.StaleTable{Name: string(d.bytes()), Schema: extension.KeySchema(d.fixed())}
	for n := d.number(); n > 0 && d.err == nil; n-- {
		k := extension.StaleKeys{Kind: extension.StaleKind(d.byte()), Partition: d.bytes(), Key: d.bytes(), End: d.bytes()}
		if k.Kind < extension.StaleRow || k.Kind > extension.StaleIdentity {
			d.fail(fmt.Errorf("it has keys of the unknown kind %d", k.Kind))
		}
		t.Keys = append(t.Keys, k)
	}
	return t
}

// take returns nil for no bytes.
func (d *decoder) take(n uint64) (field []byte) {
	if n > uint64(len(d.rest)) {
		d.fail(errShort)
	} else if n > 0 {
		field, d.rest = d.rest[:n:n], d.rest[n:]
	}
	return field
}

func (d *decoder) bytes() []byte { return d.take(d.number()) }

func (d *decoder) byte() byte {
	if field := d.take(1); field != nil {
		return field[0]
	}
	return 0
}

func (d *decoder) fixed() uint64 {
	if field := d.take(8); field != nil {
		return binary.LittleEndian.Uint64(field)
	}
	return 0
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	switch {
	case size == 0:
		d.fail(errShort)
	case size < 0:
		d.fail(errors.New("it has a number of more than 64 bits"))
	default:
		d.rest = d.rest[size:]
	}
	return n
}
