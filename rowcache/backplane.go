package rowcache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/throttle"
	"github.com/shoal/shoal/rowcache/internal/trust"
)

// A Backplane tells the instances of a service of each other's writes and invalidations, so that
// they forget those rows. It is a *natsplane.Plane, and serves any number of caches and tables.
// It keeps a cache reachable until either is closed.
type Backplane interface{ extension.BackplaneProvider }

// throughReads bounds the reads of a cache that go through while a backplane has lapsed.
const throughReads = 64

// A member is a cache's part in a backplane. Unlike a feed, it is never suspended, and only
// lapses: the backplane then brings all that it has missed, or says that there is a gap.
type member struct {
	link
	plane   extension.Backplane
	leave   func()
	gaps    atomic.Int64
	running trust.RunningTime
	// tables has each under its heardNames, in slices that never change. It changes
	// under the lock of the cache's tables.
	tables *xsync.MapOf[string, []*Table]
}

// A membership is a table's part in a backplane.
type membership struct {
	*member
	relation string
	layout   string        // see [extension.Path]
	recent   *trust.Recent // nil unless its writes are cache-aside
	// alias is another key schema that has the bytes of the table's own.
	alias  atomic.Pointer[extension.KeySchema]
	warned bool // of a writer with another schema; only for the backplane's goroutine
}

var senders atomic.Uint64

func init() {
	extension.AcceptKeys = func(table any, schema extension.KeySchema) {
		if m := table.(*Table).membership; m != nil {
			m.alias.Store(&schema)
		}
	}
}

// backplane returns nil if the table has none.
func (t *Table) backplane() extension.Backplane {
	if t.membership == nil {
		return nil
	}
	return t.membership.plane
}

func (t *Table) keySchema() extension.KeySchema {
	return extension.KeySchemaOf(t.info.Schema().Keys, t.membership.layout)
}

// checkBackplane is called with the lock of the tables, before a table is made.
func (c *Cache) checkBackplane(o TableOptions, path extension.Path) error {
	plane, b := extension.BackplaneOf(o.Backplane), c.backendOf(o.Source)
	if b != nil && b.database != nil {
		if others, _ := b.paths.Load(path.Relation); len(others) > 0 && others[0].backplane() != plane {
			return fmt.Errorf("table %q has the same rows, so both need the same Backplane, or none", others[0].Name())
		}
	}
	switch {
	case o.Backplane == nil:
	case plane == nil:
		return errors.New("its Backplane is a nil pointer, or was never opened")
	case o.Source == nil:
		return errors.New("a Backplane needs a source or a loader, from which to read what it has made the table forget")
	case b != nil && b.feed.Load() != nil:
		return errors.New("its source has a feed, which brings all writes already, so it takes no Backplane")
	}
	return nil
}

// memberOf joins a backplane unless the cache has done so. It is called with the lock of the tables.
func (c *Cache) memberOf(plane extension.Backplane) (*member, error) {
	for _, m := range c.members.Load() {
		if m.plane == plane {
			return m, nil
		}
	}
	if c.hasLink(plane.Name()) {
		return nil, fmt.Errorf("the cache has another feed or backplane with the name %q", plane.Name())
	}
	m := &member{plane: plane, tables: xsync.NewMapOf[string, []*Table]()}
	m.name, m.cache, m.reads = plane.Name(), c, make(throttle.Limit, throughReads)
	leave, err := plane.Join(m)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(c.life.Context, leave)
	m.leave = func() {
		stop()
		leave()
	}
	c.members.Add(m)
	return m, nil
}

// prepareMembership is the last step in the opening of a table that can fail.
func (t *Table) prepareMembership(name string, o TableOptions, path extension.Path) error {
	if err := t.cache.checkBackplane(o, path); err != nil || o.Backplane == nil {
		return err
	}
	m, err := t.cache.memberOf(extension.BackplaneOf(o.Backplane))
	if err != nil {
		return err
	}
	t.link, t.membership = &m.link, &membership{member: m, relation: path.Relation, layout: path.Layout}
	if path.Relation == "" {
		t.membership.relation = name
	}
	if _, aside := o.Source.(extension.CacheAside); aside {
		t.membership.recent = trust.NewRecent(&m.running)
	}
	return nil
}

// joinBackplane makes a new table hear of others' changes. It is called with the lock of the tables.
func (t *Table) joinBackplane() {
	m := t.membership
	if m == nil {
		return
	}
	if t.backend.sender == 0 {
		t.backend.sender = extension.Sender(senders.Add(1))
	}
	t.backend.publishing.Add(t)
	for _, name := range t.heardNames() {
		others, _ := m.tables.Load(name)
		m.tables.Store(name, append(slices.Clip(others), t))
	}
}

// leaveBackplane is called with the lock of the tables.
func (t *Table) leaveBackplane() {
	m := t.membership
	if m == nil {
		return
	}
	t.backend.publishing.Remove(t)
	for _, name := range t.heardNames() {
		all, _ := m.tables.Load(name)
		if rest := slices.DeleteFunc(slices.Clone(all), func(other *Table) bool { return other == t }); len(rest) > 0 {
			m.tables.Store(name, rest)
		} else {
			m.tables.Delete(name)
		}
	}
	if m.tables.Size() == 0 {
		m.leave()
		t.cache.members.Remove(m.member)
	}
}

// TrustUntil ends a lapse with no more ado, since the member has had every message meanwhile.
func (m *member) TrustUntil(at time.Time) {
	m.running.Advance(time.Now())
	until := m.deadlineAt(at)
	if !at.After(time.Now()) && m.hasLapsed() {
		return // it is still the same lapse
	}
	m.hasLapsed() // counts one that no reader has seen
	m.trustedUntil.Store(until)
}

func (m *member) stats() FeedStats {
	suspended := m.hasLapsed()
	return FeedStats{Suspended: suspended, Lag: m.plane.Lag(), Transactions: m.transactions.Load(), Suspensions: m.lapses.Load(), Gaps: m.gaps.Load()}
}

// lapsedMembers returns the links of the backplanes that a snapshot cannot trust. It must come
// before the snapshot opens, or that could have rows that a member forgets as it catches up.
func (c *Cache) lapsedMembers() (links []*link) {
	for _, m := range c.members.Load() {
		if m.hasLapsed() {
			m.unvouched.Add(1)
			links = append(links, &m.link)
		}
	}
	return links
}
