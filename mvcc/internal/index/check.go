package index

import (
	"errors"
	"fmt"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Check verifies that each record is where a reader looks for it, and calls
// visit for each.
func (x *Index) Check(visit func(arena.Ref)) error {
	now := x.currentShape()
	if int(now.buckets())*bucketBytes > x.arena.Floor() {
		return errors.New("index: the buckets reach above the floor")
	}
	var err error
	count, overflow := 0, 0
	for home := range now.buckets() {
		for b := x.next(x.bucket(home)); b != nil; b = x.next(b) {
			overflow += overflowBytes
			if b.stamp != home || b.filled() == 0 {
				return fmt.Errorf("index: bucket %d has an empty or foreign overflow", home)
			}
		}
		x.each(home, func(b *bucket, slot int) {
			rec := arena.Ref(b.refs[slot])
			name := x.recs.Name(rec)
			h := x.Hash(&name)
			found := x.Find(h, &name) == rec
			if name.Form == record.Locator {
				x.Each(h, func(other arena.Ref) { found = found || other == rec })
			}
			if now.home(h) != home || !found || !x.recs.At(rec).Has(record.Indexed) {
				err = fmt.Errorf("index: record %d cannot be found in bucket %d", rec, home)
			}
			count++
			visit(rec)
		})
	}
	if err == nil && (count != x.count || overflow != x.arena.Used(arena.Index)) {
		err = fmt.Errorf("index: %d records and %d bytes of overflow, but %d and %d are counted",
			count, overflow, x.count, x.arena.Used(arena.Index))
	}
	return err
}
