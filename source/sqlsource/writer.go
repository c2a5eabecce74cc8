package sqlsource

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// A writer applies mutations within a transaction.
type writer struct {
	*writePlan
	st               *statements
	verifier         verifier
	allowSideEffects bool

	last    bool               // it is at the last mutation
	changes int64              // the rows that it is known to have changed
	watched []watchedRow       // only in PostgreSQL
	effects []extension.Change // for the cache
	refusal error              // the cache's

	overtaken []extension.Change // see [extension.Transaction]
}

var errSideEffects = errors.New("a trigger or foreign key action would change rows behind the cache's back; " +
	"set Options.AllowSideEffects to accept that")

func (w *writer) apply(ctx context.Context, m rowcache.Mutation) error {
	p := w.projections[m.Table]
	switch m.Op {
	case rowcache.OpPut:
		return w.put(ctx, p, m)
	case rowcache.OpDelete, rowcache.OpDeleteRange:
		return w.delete(ctx, p, m)
	}
	return fmt.Errorf("unknown operation %d", m.Op)
}

func (w *writer) report(c extension.Change) {
	if w.reports() {
		w.effects = append(w.effects, c)
	}
}

// reportSiblings says what has become of a row in the paths that it was not written through.
// Either record may be nil.
func (w *writer) reportSiblings(p *projection, old, stored *record) error {
	for _, t := range p.paths[1:] {
		from, to, err := p.move(t, old, stored)
		if err != nil {
			return fmt.Errorf("as a row of %q: %w", t.name, err)
		}
		w.reportMove(t, from, to)
	}
	return nil
}

func (p *projection) move(t *table, old, stored *record) (from, to placement, err error) {
	if old != nil {
		from, err = p.place(t, old)
	}
	if stored != nil && err == nil {
		to, err = p.place(t, stored)
	}
	return from, to, err
}

func (w *writer) reportMove(t *table, from, to placement) {
	if from.member && (!to.member || !to.isAt(from.partition, from.key)) {
		w.report(from.change(extension.OpDelete, t))
	}
	if to.member {
		w.report(to.change(extension.OpPut, t))
	}
}

// read runs a selection, with locators.
func (w *writer) read(ctx context.Context, s selection) ([]*record, error) {
	s.locate, s.printsAlike = true, w.verifier.printsAlike(s.columns)
	records, err := s.run(ctx, w.st)
	if err != nil || s.printsAlike || s.final {
		return records, err
	}
	return records, w.verifier.restoreSettings(ctx, s.columns)
}

// findByAddress returns nil if there is no such row. It checks a conditional write.
func (w *writer) findByAddress(ctx context.Context, p *projection, address []any, lock bool) (*record, error) {
	t, columns := p.paths[0], p.columns[:p.placing]
	if w.conditional() {
		columns = p.columns
	}
	records, err := w.read(ctx, selection{table: t, columns: columns, limit: 2, lock: lock, where: func(b *builder) {
		b.equal(t.address, address)
		b.filter(t)
	}})
	switch {
	case err != nil:
		return nil, err
	case len(records) > 1:
		return nil, errShared(address)
	case len(records) == 0:
		return nil, w.checkExpected(nil)
	case !w.conditional():
		return records[0], nil
	}
	at, err := p.place(t, records[0])
	if err != nil {
		return nil, err
	}
	return records[0], w.checkExpected(at.value)
}

func (w *writer) checkExpected(value []byte) error {
	if w.conditional() && ((value == nil) != (w.cache.Expected == nil) || !bytes.Equal(value, w.cache.Expected)) {
		return extension.ErrConflict
	}
	return nil
}

func (w *writer) exec(ctx context.Context, q query) (changed int64, err error) {
	changed, err = w.st.exec(ctx, q)
	w.changes += changed
	return changed, err
}
