package typed

import (
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// pathOptions returns the options that a path takes from its table.
func pathOptions(table rowcache.TableOptions, tableColumns, pathColumns *binding) (rowcache.TableOptions, error) {
	o := table
	o.WriteBehind, o.OnRefused = false, nil
	o.OnEvict = nil // or each row would be reported once for each path
	if table.TTLOf == nil {
		return o, nil
	}
	var places [3][]columnPlace
	for i, fields := range tableColumns.tuples() {
		for _, f := range fields {
			place, ok := placeOf(f, pathColumns)
			if !ok {
				return o, fmt.Errorf("the table's TTLOf needs column %q, which the path's rows lack", f.column.Name)
			}
			places[i] = append(places[i], place)
		}
	}
	o.TTLOf = func(partition, key, value []byte) time.Duration {
		elements := slices.Concat(splitTuple(partition), splitTuple(key), splitTuple(value))
		var row [3][]byte
		for i := range row {
			for _, place := range places[i] {
				if place.index >= len(elements) {
					return expired
				}
				row[i] = place.appendElement(row[i], elements)
			}
		}
		return table.TTLOf(row[0], row[1], row[2])
	}
	return o, nil
}

func (b *binding) tuples() []boundFields { return []boundFields{b.partition, b.key, b.value} }

// A columnPlace says where a path's row has a column of its table's row.
type columnPlace struct {
	index    int // among the elements of the path's partition, key and value; -1 if null will do
	from, to column
}

func placeOf(wanted boundField, path *binding) (_ columnPlace, ok bool) {
	for i, f := range slices.Concat(path.tuples()...) {
		if f.column.Name == wanted.column.Name && (!isFolded(&f.column) || isFolded(&wanted.column)) {
			return columnPlace{i, f.column, wanted.column}, true
		}
	}
	return columnPlace{index: -1}, wanted.column.Extra
}

func (p columnPlace) appendElement(dst []byte, elements [][]byte) []byte {
	if p.index < 0 {
		return append(dst, element.TagNull)
	}
	e := slices.Clone(elements[p.index])
	if p.from.Descending {
		element.Invert(e)
	}
	if isFolded(&p.to) {
		if text, _, err := key.Decode[string](e); err == nil {
			e = key.Append(nil, p.to.FoldText(text))
		}
	}
	if p.to.Descending {
		element.Invert(e)
	}
	return append(dst, e...)
}

// splitTuple stops at an element that is malformed.
func splitTuple(tuple []byte) (elements [][]byte) {
	for len(tuple) > 0 {
		kind, size := element.Measure(tuple)
		if kind == "" || size > len(tuple) {
			break
		}
		elements = append(elements, tuple[:size])
		tuple = tuple[size:]
	}
	return elements
}
