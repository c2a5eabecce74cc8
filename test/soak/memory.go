package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/invariants"
)

// A gauge follows the cache's resident memory: the process's, less the Go runtime's.
type gauge struct {
	unable      error
	last, worst usage
}

type usage struct{ resident, budget int64 }

func (u usage) limit() int64  { return u.budget + u.budget*3/100 + 4<<20 }
func (u usage) excess() int64 { return u.resident - u.limit() }

// newGauge must run while no cache is open.
func newGauge() *gauge {
	build, ok := debug.ReadBuildInfo()
	switch {
	case invariants.Enabled:
		return &gauge{unable: errors.New("this build keeps its arenas in the Go heap")}
	case ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}):
		return &gauge{unable: errors.New("the race detector's memory would count")}
	}
	var idle gauge
	idle.sample(0)
	if idle.last.excess() > 0 {
		idle.unable = fmt.Errorf("%s are resident with no cache, as under an emulator", mebibytes(idle.last.resident))
	}
	return &gauge{unable: idle.unable}
}

// sample must not overlap a change of the budget.
func (g *gauge) sample(budget int64) {
	// The runtime's share moves while we look, so only a repeated excess counts.
	least := int64(math.MaxInt64)
	for i := 0; i < 3 && g.unable == nil; i++ {
		before := runtimeMemory()
		var process int64
		process, g.unable = anonymousMemory()
		least = min(least, process-max(before, runtimeMemory()))
	}
	if g.unable == nil {
		g.record(usage{max(least, 0), budget})
	}
}

func (g *gauge) record(u usage) {
	g.last = u
	if g.worst.budget == 0 || u.excess() > g.worst.excess() {
		g.worst = u
	}
}

func (g *gauge) verdict() (text string, passed bool) {
	if g.unable != nil {
		return "not measured: " + g.unable.Error(), true
	}
	text = fmt.Sprintf("at worst %s resident on a budget of %s, which allows %s",
		mebibytes(g.worst.resident), mebibytes(g.worst.budget), mebibytes(g.worst.limit()))
	if g.worst.excess() > 0 {
		return "FAIL: " + text, false
	}
	return "ok: " + text, true
}

// runtimeMemory is all that the runtime holds. What it has not touched yet is not
// resident, so the cache's share comes out a little low.
func runtimeMemory() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

// anonymousMemory is the process's resident memory without its code. Only Linux tells.
func anonymousMemory() (int64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	var kibibytes int64
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("read RssAnon: %w", err)
	}
	return kibibytes << 10, nil
}

func mebibytes(n int64) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }
