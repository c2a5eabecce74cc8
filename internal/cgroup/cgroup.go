// Package cgroup reads how much memory the process's control group has to spare.
package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// A dialect is the names that a version of control groups uses.
type dialect struct {
	limits []string
	usage  string
	// The keys in memory.stat of the file cache, which the kernel drops before it kills.
	droppable []string
	// The key in memory.stat of the lowest limit on the group or any above it.
	inherited []string
}

var (
	v1 = dialect{
		limits: []string{"memory.limit_in_bytes"}, usage: "memory.usage_in_bytes",
		droppable: []string{"total_active_file", "total_inactive_file"}, inherited: []string{"hierarchical_memory_limit"},
	}
	v2 = dialect{
		limits: []string{"memory.max", "memory.high"}, usage: "memory.current",
		droppable: []string{"active_file", "inactive_file"},
	}
)

// unlimited is below what version 1 reports for no limit, and above any real one.
const unlimited = 1 << 60

// A Group is the memory controller's folder for the process, and those above it.
type Group struct {
	root    fs.FS
	folders []string
	dialect dialect
}

// Spare returns how many more bytes the group may use while one part in margin of
// each limit on it stays free. That is negative if it already uses more.
func (g *Group) Spare(margin int64) (spare int64, limited bool, err error) {
	limits, err := g.limits()
	if err != nil {
		return 0, false, err
	}
	spare = math.MaxInt64
	for i, limit := range limits {
		if limit >= unlimited {
			continue
		}
		used, err := g.used(g.folders[i])
		if err != nil {
			return 0, false, err
		}
		spare = min(spare, limit-limit/margin-used)
		limited = true
	}
	return spare, limited, nil
}

// limits returns the limit of each folder. One that is set above the mount counts for
// the highest folder, whose usage is the nearest that can be read.
func (g *Group) limits() (limits []int64, err error) {
	limits = make([]int64, len(g.folders))
	for i, folder := range g.folders {
		if limits[i], err = g.limit(folder); err != nil {
			return nil, err
		}
	}
	inherited, err := g.stat(g.folders[0], g.dialect.inherited)
	if len(inherited) > 0 && inherited[0] < slices.Min(limits) {
		limits[len(limits)-1] = inherited[0]
	}
	return limits, err
}

func (g *Group) limit(folder string) (int64, error) {
	lowest := int64(unlimited)
	for _, file := range g.dialect.limits {
		// The top group has no such file, nor has one without the controller.
		if limit, err := g.number(path.Join(folder, file)); err == nil {
			lowest = min(lowest, limit)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return 0, err
		}
	}
	return lowest, nil
}

func (g *Group) used(folder string) (int64, error) {
	used, err := g.number(path.Join(folder, g.dialect.usage))
	if err != nil {
		return 0, err
	}
	droppable, err := g.stat(folder, g.dialect.droppable)
	for _, bytes := range droppable {
		used -= bytes
	}
	return max(used, 0), err
}

// stat returns the values of those keys that a folder's memory.stat has.
func (g *Group) stat(folder string, keys []string) (values []int64, err error) {
	if len(keys) == 0 {
		return nil, nil
	}
	stat, err := fs.ReadFile(g.root, path.Join(folder, "memory.stat"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for line := range strings.Lines(string(stat)) {
		if key, text, _ := strings.Cut(line, " "); slices.Contains(keys, key) {
			value, err := parse(key, text)
			if err != nil {
				return nil, err
			}
			values = append(values, value)
		}
	}
	return values, nil
}

func (g *Group) number(file string) (int64, error) {
	text, err := fs.ReadFile(g.root, file)
	if err != nil {
		return 0, err
	}
	return parse(file, string(text))
}

func parse(name, text string) (int64, error) {
	if text = strings.TrimSpace(text); text == "max" {
		return unlimited, nil
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return int64(min(n, unlimited)), nil
}
