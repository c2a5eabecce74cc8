package table

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestWhatExpiresByDefault(t *testing.T) {
	const forever = math.MaxInt64
	for name, c := range map[string]struct {
		origin      Origin
		given, want Timing
	}{
		"no source":    {NoSource, Timing{}, Timing{}},
		"a feed":       {Reported, Timing{}, Timing{}},
		"a loader":     {Loader, Timing{}, Timing{NotFoundTTL: time.Minute}},
		"a database":   {Shared, Timing{}, Timing{TTL: 5 * time.Minute, NotFoundTTL: time.Minute}},
		"its own TTL":  {Shared, Timing{TTL: time.Second}, Timing{TTL: time.Second}},
		"for ever":     {Shared, Timing{TTL: forever}, Timing{}},
		"absent stays": {Loader, Timing{NotFoundTTL: forever}, Timing{}},
		"only idle":    {Shared, Timing{IdleTTL: time.Hour}, Timing{TTL: 5 * time.Minute, NotFoundTTL: time.Minute, IdleTTL: time.Hour}},
		"a late refresh": {
			Shared, Timing{RefreshAfter: time.Hour, Jitter: 0.5},
			Timing{TTL: 125 * time.Minute, NotFoundTTL: time.Minute, RefreshAfter: time.Hour, Jitter: 0.5},
		},
	} {
		assert.Equal(t, c.want, c.given.inForce(c.origin), name)
	}
}
