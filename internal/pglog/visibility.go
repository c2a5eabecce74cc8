package pglog

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
)

// An xid names a transaction as the stream does: by the low half of its number.
type xid uint32

// before compares on a circle. PostgreSQL keeps live xids within half of it.
func (x xid) before(y xid) bool { return int32(x-y) < 0 }

// A visibility is a snapshot of the server's: it says which transactions had ended.
type visibility struct {
	text    string // as pg_current_snapshot prints it; it changes whenever one ends
	limit   xid    // this transaction and all later ones had not ended
	running []xid
}

// ScanText lets pgx scan a snapshot's text into v.
func (v *visibility) ScanText(t pgtype.Text) error {
	text := t.String
	var xids []xid
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' || r == ',' }) {
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return fmt.Errorf("the server's snapshot: %w", err)
		}
		xids = append(xids, xid(n))
	}
	if len(xids) < 2 {
		return fmt.Errorf("the server's snapshot %q has no bounds", text)
	}
	*v = visibility{text: text, limit: xids[1], running: xids[2:]}
	return nil
}

// sees reports whether a SELECT sees a transaction that is known to commit.
func (v visibility) sees(x xid) bool {
	return v.text != "" && x.before(v.limit) && !slices.Contains(v.running, x)
}

// seesAllUpTo reports whether a transaction has ended, and so have all before it.
func (v visibility) seesAllUpTo(x xid) bool {
	return v.sees(x) && !slices.ContainsFunc(v.running, func(other xid) bool { return other.before(x) })
}
