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
}

var (
	v1 = dialect{[]string{"memory.limit_in_bytes"}, "memory.usage_in_bytes", []string{"total_active_file", "total_inactive_file"}}
	v2 = dialect{[]string{"memory.max", "memory.high"}, "memory.current", []string{"active_file", "inactive_file"}}
)

// unlimited is below what version 1 reports for no limit, and above any real one.
const unlimited = 1 << 60

// A Group is the memory controller's folder for the process, and those above it.
type Group struct {
	root    fs.FS
	folders []string
	dialect dialect
}

// Find returns the process's group in a root file system, or nil if it has none.
func Find(root fs.FS) (*Group, error) {
	memberships, err := fs.ReadFile(root, "proc/self/cgroup")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	mounts, mountsErr := fs.ReadFile(root, "proc/self/mountinfo")
	if err = errors.Join(err, mountsErr); err != nil {
		return nil, err
	}
	// Where both versions are mounted, the memory controller is in the first.
	if name, ok := membership(string(memberships), "memory"); ok {
		return locate(root, string(mounts), name, "cgroup", v1), nil
	}
	if name, ok := membership(string(memberships), ""); ok {
		return locate(root, string(mounts), name, "cgroup2", v2), nil
	}
	return nil, nil
}

// membership reads lines of the form id:controllers:name.
func membership(lines, controller string) (name string, ok bool) {
	for line := range strings.Lines(lines) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(fields) == 3 && slices.Contains(strings.Split(fields[1], ","), controller) {
			return fields[2], true
		}
	}
	return "", false
}

var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// locate finds a group among the mounts. In a container, the mount often shows
// only the part of the tree from the container's own group down.
func locate(root fs.FS, mounts, name, fileSystem string, d dialect) *Group {
	for line := range strings.Lines(mounts) {
		before, after, _ := strings.Cut(line, " - ")
		mount, kind := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(kind) < 3 || kind[0] != fileSystem ||
			fileSystem == "cgroup" && !slices.Contains(strings.Split(kind[2], ","), "memory") {
			continue
		}
		shown, at := strings.TrimSuffix(unescape(mount[3]), "/"), unescape(mount[4])
		below, inside := strings.CutPrefix(name+"/", shown+"/")
		if !inside {
			below = ""
		}
		g := &Group{root: root, dialect: d}
		for below = path.Clean("/" + below); ; below = path.Dir(below) {
			g.folders = append(g.folders, path.Join(".", at, below))
			if below == "/" {
				return g
			}
		}
	}
	return nil
}

// Spare returns how many more bytes the group may use while one part in margin of
// each limit on it stays free. That is negative if it already uses more.
func (g *Group) Spare(margin int64) (spare int64, limited bool, err error) {
	spare = math.MaxInt64
	for _, folder := range g.folders {
		limit, err := g.limit(folder)
		if err != nil {
			return 0, false, err
		}
		if limit >= unlimited {
			continue
		}
		used, err := g.used(folder)
		if err != nil {
			return 0, false, err
		}
		spare, limited = min(spare, limit-limit/margin-used), true
	}
	return spare, limited, nil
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
	stat, err := fs.ReadFile(g.root, path.Join(folder, "memory.stat"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}
	for line := range strings.Lines(string(stat)) {
		if key, value, _ := strings.Cut(line, " "); slices.Contains(g.dialect.droppable, key) {
			bytes, err := parse(key, value)
			if err != nil {
				return 0, err
			}
			used -= bytes
		}
	}
	return max(used, 0), nil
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
