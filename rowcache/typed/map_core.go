package typed

import (
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A mapCore is a [Map], whatever its types.
type mapCore struct {
	*core
	cache     *rowcache.Cache
	ownsCache bool
	hasLoader bool
}

// noKey is the key of each of a map's rows.
var noKey = plan.VarOf(new(struct{}))

func (m *mapCore) openMap(name string, memory int64, codec untypedCodec, o rowcache.TableOptions) (err error) {
	switch {
	case m.cache != nil && memory != 0:
		return errors.New("typed: MapOptions has both Cache and Memory, and a cache has its own budget")
	case m.cache != nil && name == "":
		return errors.New("typed: MapOptions has a Cache, so it needs a Name")
	case o.Backplane != nil && name == "":
		return errors.New("typed: MapOptions has a Backplane, so it needs a Name, by which other instances know it")
	}
	if err := m.compile(codec); err != nil {
		return err
	}
	if err := m.chooseLayout(codec, &o); err != nil {
		return err
	}
	m.ownsCache, m.hasLoader = m.cache == nil, o.Source != nil
	if !m.partition.Flat() { // a load may outlast its caller, who could then change what the key points to
		m.load = nil
	}
	m.loaderNeedsKey = m.hasLoader && m.partition.HasTime()
	if m.ownsCache {
		if m.cache, err = rowcache.New(rowcache.Options{Memory: memory}); err != nil {
			return err
		}
	}
	if err = m.open(m.cache, m.name, o); err != nil && m.ownsCache {
		err = errors.Join(err, m.cache.Close())
	}
	return err
}

// chooseLayout gives a map's keys and values a faster encoding than tuples where it can, since nobody else
// reads or writes its bytes.
func (m *mapCore) chooseLayout(codec untypedCodec, o *rowcache.TableOptions) (err error) {
	if own := plan.ForMapKey(m.types.partition, m.partition); own != nil {
		m.stored = own
		m.layout.KeyToTuple, m.layout.KeyFromTuple = own.Converter(m.partition), m.partition.Converter(own)
	}
	// MarshalBinary keeps only the offset of a time's zone.
	isTime := m.types.value.Type == reflect.TypeFor[time.Time]() && codec.name == codecName(reflect.TypeFor[binaryCodec[time.Time]]())
	if isTime || codec.plan == nil && plan.Raw(m.types.value) == nil {
		tuples := m.value
		var saved *plan.Plan
		if m.value, saved, err = plan.ForMap(m.types.value); err != nil {
			return err
		}
		if saved != nil {
			m.layout.ValueToSave = m.value.Converter(saved)
		}
		m.layout.TupleSchema, m.layout.ValueFromTuple = m.valueSchema, tuples.Converter(m.value)
		m.valueSchema = table.CompactPrefix + plan.Describe(m.types.value.Type)
	}
	*sealed.FieldOf(o) = m.layout
	return nil
}

func (m *mapCore) close() error {
	if m.ownsCache {
		return m.cache.Close()
	}
	if err := m.untyped.Drop(context.Background()); !errors.Is(err, rowcache.ErrClosed) {
		return err
	}
	return nil
}

func (m *mapCore) put(ctx context.Context, key, value plan.Var, ttl *time.Duration) error {
	return m.write(ctx, key, func(ctx context.Context) error { return m.core.put(ctx, key, noKey, value, ttl) })
}

func (m *mapCore) delete(ctx context.Context, key plan.Var) error {
	return m.write(ctx, key, func(ctx context.Context) error { return m.core.delete(ctx, key, noKey) })
}

// errPanicked is the error of a write that never returns, as when its codec panics.
var errPanicked = errors.New("typed: the write has panicked")

// write makes a write whatever becomes of ctx, or else forgets the key.
func (m *mapCore) write(ctx context.Context, key plan.Var, write func(context.Context) error) (err error) {
	err = errPanicked
	defer func() {
		if err != nil && !errors.Is(err, rowcache.ErrNotPublished) {
			// This fails only if the key is invalid or the map closed, and then no value is served.
			_ = m.invalidate(ctx, key, untypedRange{})
		}
	}()
	err = write(ctx)
	switch {
	case err == nil:
	case !m.hasLoader && errors.Is(err, ctx.Err()): // with a loader, the table itself insists
		err = write(call.Insist(ctx))
	case m.hasLoader && errors.Is(err, errOversize): // the loader has it
		err = nil
	}
	return err
}
