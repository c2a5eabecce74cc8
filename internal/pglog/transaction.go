package pglog

import (
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
)

// A sentRelation is a table, or a partition of one, as the stream last described it.
type sentRelation struct {
	*pglogrepl.RelationMessage
	layouts map[OID]*layout // by followed relation; only for the applier
}

// A change is an insert, update or delete as it was sent. It is parsed only if it is applied.
type change struct {
	sent    *sentRelation
	message []byte
}

// What a transaction, a change and a column take on the heap once they are parsed, beyond their data.
const transactionOverhead, changeOverhead, columnOverhead = 256, 128, 48

// A transaction is what the stream said of one commit.
type transaction struct {
	xid        xid
	mayHaveDDL bool
	received   time.Time
	changes    []change
	size       int
	sizes      map[OID]int  // of the changes, by relation
	whole      map[OID]bool // relations in which any row may have changed
}

// add keeps the transaction within limit by dropping the changes of its largest
// relation, which is then invalidated. So a bulk load of one table spares the others.
func (t *transaction) add(c change, limit int) {
	id := c.sent.RelationID
	size := changeOverhead + columnOverhead*len(c.sent.Columns) + len(c.message)
	t.changes = append(t.changes, c)
	t.sizes[id] += size
	t.size += size
	if t.size <= limit {
		return
	}
	for other, size := range t.sizes {
		if size > t.sizes[id] {
			id = other
		}
	}
	t.changeWhole(id)
}

func (t *transaction) changeWhole(id OID) {
	t.whole[id] = true
	if t.sizes[id] > 0 {
		t.changes = slices.DeleteFunc(t.changes, func(c change) bool { return c.sent.RelationID == id })
	}
	t.size -= t.sizes[id]
	delete(t.sizes, id)
}
