package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// See https://sqlite.org/fileformat2.html#the_database_header.
const (
	sqliteMagic   = "SQLite format 3\x00"
	readVersionAt = 19
	walVersion    = 2
)

// findSQLiteFile returns the real path of a database, which is where SQLite
// looks for its log, or else an error that says what is there instead.
func findSQLiteFile(name string) (path string, wal bool, err error) {
	info, err := os.Stat(name)
	switch {
	case err != nil && connectionString.MatchString(name):
		return "", false, errors.New("--db takes a postgres:// URL or an existing SQLite file, not a URL or connection string of another kind")
	case errors.Is(err, fs.ErrNotExist):
		return "", false, fmt.Errorf("%s: no such file; %s", name, describeNearest(filepath.Dir(name)))
	case err != nil:
		return "", false, err
	case info.IsDir():
		return "", false, fmt.Errorf("%s is a directory, not a file; it has %s", name, describeEntries(name))
	case !info.Mode().IsRegular():
		return "", false, fmt.Errorf("%s is a pipe or device, not a file; save the database to a file first", name)
	}

	header, err := readHeader(name)
	switch {
	case err != nil:
		return "", false, err
	case len(header) == 0:
		return "", false, fmt.Errorf("%s is an empty file, not a SQLite database", name)
	case !isSQLite(header):
		return "", false, fmt.Errorf("%s is not a SQLite database; it begins with %q", name, header)
	}
	if path, err = filepath.EvalSymlinks(name); err != nil {
		return "", false, err
	}
	if path, err = filepath.Abs(path); err != nil {
		return "", false, err
	}
	// Again, for links in the working directory.
	path, err = filepath.EvalSymlinks(path)
	return path, header[readVersionAt] == walVersion, err
}

// readHeader must come before SQLite opens the file: on Unix, closing any
// descriptor drops all the locks that the process has on it.
func readHeader(path string) (_ []byte, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer closing(&err, f.Close)
	return io.ReadAll(io.LimitReader(f, readVersionAt+1))
}

func isSQLite(header []byte) bool {
	return len(header) > readVersionAt && bytes.HasPrefix(header, []byte(sqliteMagic))
}

// describeNearest describes dir, or its nearest parent that exists.
func describeNearest(dir string) string {
	for !exists(dir) && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	if dir == "." {
		return "the current directory has " + describeEntries(dir)
	}
	return dir + " has " + describeEntries(dir)
}

// describeEntries names the databases in dir or, failing that, what else it holds.
func describeEntries(dir string) string {
	const most = 1000
	d, err := os.Open(dir)
	if err != nil {
		return "no readable listing"
	}
	defer func() { _ = d.Close() }() // it was only read
	names, _ := d.Readdirnames(most) // a part of the listing will do
	slices.Sort(names)

	databases := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		path := filepath.Join(dir, name)
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			return true
		}
		header, _ := readHeader(path)
		return !isSQLite(header)
	})
	switch {
	case len(databases) > 0:
		return "these SQLite files: " + listed(databases)
	case len(names) == most:
		return listed(names)
	case len(names) > 0:
		return "no SQLite file, only " + listed(names)
	}
	return "nothing in it"
}
