package natsplane

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/extension"
)

// members is the caches on a plane. Its lock is not held while they forget, since an observer
// may then open a table.
type members struct {
	log *slog.Logger

	mu     sync.Mutex
	all    []extension.Member // a slice that never changes
	until  time.Time
	closed bool
}

func (ms *members) join(m extension.Member) (leave func(), err error) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if ms.closed {
		return nil, errors.New("its Backplane is closed")
	}
	m.TrustUntil(ms.until)
	ms.all = append(slices.Clip(ms.all), m)
	return func() {
		ms.mu.Lock()
		defer ms.mu.Unlock()
		ms.all = slices.DeleteFunc(slices.Clone(ms.all), func(other extension.Member) bool { return other == m })
	}, nil
}

func (ms *members) current() []extension.Member {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return ms.all
}

func (ms *members) apply(all []extension.Invalidation) {
	if len(all) == 0 {
		return
	}
	for _, m := range ms.current() {
		if err := m.Apply(all); err != nil {
			ms.log.Warn("natsplane: a cache has forgotten more than a message names", "cause", err)
		}
	}
}

func (ms *members) gap(cause error) {
	ms.log.Warn("natsplane: a gap: the tables forget their rows", "cause", cause)
	for _, m := range ms.current() {
		m.Gap()
	}
}

func (ms *members) trustUntil(until time.Time) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if !ms.closed {
		ms.tell(until)
	}
}

// close makes reads go through for good.
func (ms *members) close() {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	ms.closed = true
	ms.tell(time.Time{})
}

func (ms *members) tell(until time.Time) {
	ms.until = until
	for _, m := range ms.all {
		m.TrustUntil(until)
	}
}
