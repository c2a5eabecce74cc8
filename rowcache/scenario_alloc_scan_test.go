//go:build !race

package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestWarmScanDoesNotAllocate(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		keys := sceneKeys(300)
		s.seed(keys...)
		start := []byte(keys[0])
		assert.Zero(t, sceneAllocs(t, 20, func(n int) bool {
			seen := 0
			for _, err := range s.table.Scan(ctx, scenePart, span{Start: start, Reverse: n%2 == 0}) {
				if err == nil {
					seen++
				}
			}
			return seen == len(keys)
		}))
	})
}
