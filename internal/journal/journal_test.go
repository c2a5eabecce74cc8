package journal_test

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/journal"
)

func TestRecordIsOneStep(t *testing.T) {
	j := journal.New(1024)
	before := j.Now()
	assert.False(t, j.Changed(0, before), "an unused entry is not the hash 0")

	at := j.Record(0, 1, 2)
	assert.Equal(t, before+1, at)
	assert.Equal(t, at, j.Now())
	for h := range journal.Hash(3) {
		assert.True(t, j.Changed(h, before))
		assert.False(t, j.Changed(h, at))
	}
	assert.False(t, j.Changed(3, before))
}

func TestOneHashPushesOutNoOther(t *testing.T) {
	j := journal.New(1)
	for range 1000 {
		j.Record(1)
	}
	assert.False(t, j.Changed(2, 0))
}

// The journal has one bucket, of seven entries.
func TestAnswersAsAModelUntilItDropsThatTime(t *testing.T) {
	j, random := journal.New(1), rand.New(rand.NewPCG(1, 2))
	latest := map[journal.Hash]journal.Seq{}
	for range 2000 {
		h := journal.Hash(random.IntN(12))
		latest[h] = j.Record(h)
		since := j.Now() - min(j.Now(), journal.Seq(random.IntN(30)))
		changed := 0
		for _, at := range latest {
			if at > since {
				changed++
			}
		}
		for h := range journal.Hash(13) {
			require.Equal(t, latest[h] > since || changed > 7, j.Changed(h, since))
		}
	}
}

func TestTimesInAnyOrderAreNeverTooEarly(t *testing.T) {
	j, random := journal.New(1), rand.New(rand.NewPCG(1, 2))
	latest := map[journal.Hash]journal.Seq{}
	for i := range 2000 {
		h, at := journal.Hash(random.IntN(12)), journal.Seq(1+i+random.IntN(100))
		j.RecordAt(at, h)
		latest[h] = max(latest[h], at)
		for h, at := range latest {
			require.GreaterOrEqual(t, j.Last(h), at)
			require.True(t, len(latest) > 7 || j.Last(h) == at)
		}
	}
}

func TestFewWrongAnswersAtAQuarterOfItsSize(t *testing.T) {
	const size, asked = 1 << 16, 200_000
	j, random := journal.New(size), rand.New(rand.NewPCG(3, 4))
	for range size / 4 {
		j.Record(journal.Hash(random.Uint64()))
	}
	wrong := 0
	for range asked {
		if j.Changed(journal.Hash(random.Uint64()), 0) {
			wrong++
		}
	}
	assert.Less(t, wrong, asked/500)
}

func TestSeesEveryRecordThatHasReturned(t *testing.T) {
	j := journal.New(1)
	var stop atomic.Bool
	var others sync.WaitGroup
	others.Add(1)
	go func() {
		defer others.Done()
		for h := journal.Hash(100); !stop.Load(); h++ {
			j.Record(h)
		}
	}()
	missed := 0
	for range 100_000 {
		at := j.Record(1)
		for range 4 {
			if !j.Changed(1, at-1) {
				missed++
			}
		}
	}
	stop.Store(true)
	others.Wait()
	assert.Zero(t, missed)
}

func TestAllocatesNothing(t *testing.T) {
	j := journal.New(64)
	assert.Zero(t, testing.AllocsPerRun(100, func() { j.Changed(1, j.Record(1, 2, 3)) }))
}
