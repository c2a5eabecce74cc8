package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"
)

// A profile is a kind of profile, by its name in runtime/pprof.
type profile string

const (
	cpuProfile   profile = "cpu"
	heapProfile  profile = "heap"
	mutexProfile profile = "mutex"
	blockProfile profile = "block"
)

var profiles = []profile{cpuProfile, heapProfile, mutexProfile, blockProfile}

// startProfiles records until stop, which writes prefix.KIND.pprof for each kind.
// Only the heap profile also covers what came before.
func startProfiles(kinds []profile, prefix string) (stop func() error, _ error) {
	if len(kinds) == 0 {
		return func() error { return nil }, nil
	}
	if err := os.MkdirAll(filepath.Dir(prefix), 0o755); err != nil {
		return nil, err
	}
	if slices.Contains(kinds, mutexProfile) {
		runtime.SetMutexProfileFraction(10)
	}
	if slices.Contains(kinds, blockProfile) {
		runtime.SetBlockProfileRate(int(10 * time.Microsecond))
	}
	var cpu bytes.Buffer
	if slices.Contains(kinds, cpuProfile) {
		if err := pprof.StartCPUProfile(&cpu); err != nil {
			return nil, err
		}
	}

	return func() (err error) {
		runtime.SetMutexProfileFraction(0)
		runtime.SetBlockProfileRate(0)
		pprof.StopCPUProfile()
		runtime.GC() // the heap profile is as of the last collection
		for _, kind := range kinds {
			data := &cpu
			if kind != cpuProfile {
				data = new(bytes.Buffer)
				err = errors.Join(err, pprof.Lookup(string(kind)).WriteTo(data, 0))
			}
			err = errors.Join(err, os.WriteFile(prefix+"."+string(kind)+".pprof", data.Bytes(), 0o644))
		}
		return err
	}, nil
}
