package cgroup

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
)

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
	// Where both versions are mounted, the memory controller is in version 1.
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

// locate finds a group in the mount that shows the most of the groups above it.
func locate(root fs.FS, mounts, name, fileSystem string, d dialect) *Group {
	var best []string
	covered := map[string]bool{}
	for _, line := range slices.Backward(slices.Collect(strings.Lines(mounts))) {
		before, after, _ := strings.Cut(line, " - ")
		mount, kind := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(kind) < 3 || kind[0] != fileSystem ||
			fileSystem == "cgroup" && !slices.Contains(strings.Split(kind[2], ","), "memory") {
			continue
		}
		// A later mount hides an earlier one at the same place.
		if at := unescape(mount[4]); !covered[at] {
			covered[at] = true
			if found := folders(name, unescape(mount[3]), at); len(found) > len(best) {
				best = found
			}
		}
	}
	if best == nil {
		return nil
	}
	return &Group{root: root, folders: best, dialect: d}
}

// folders returns those of a group and its ancestors, in a mount that shows the tree
// from the group top down. There are none if the mount does not contain the group.
// Both names start with "/.." for each level that they lie above the process's namespace.
func folders(name, top, at string) (all []string) {
	top = strings.TrimSuffix(top, "/")
	below, inside := strings.CutPrefix(name+"/", top+"/")
	if !inside && strings.ReplaceAll(top, "/..", "") == "" {
		// The top is an ancestor, but the way down from it is unknown.
		return []string{path.Join(".", at)}
	}
	if !inside || strings.HasPrefix(below, "../") {
		return nil
	}
	for below = path.Clean("/" + below); ; below = path.Dir(below) {
		all = append(all, path.Join(".", at, below))
		if below == "/" {
			return all
		}
	}
}
