// Command api compares what the module exports, and the flags of cmd/shoal, with the
// record in api.txt. It runs in the module's root.
//
// With -add, new lines go into the record. A line leaves it only by hand, so that no break goes unnoticed.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

const recordFile = "api.txt"

func main() {
	add := flag.Bool("add", false, "record what is new")
	flag.Parse()
	if err := run(*add); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(add bool) error {
	record, err := os.ReadFile(recordFile)
	if err != nil {
		return err
	}
	features, err := moduleFeatures()
	if err != nil {
		return err
	}
	broken, unrecorded := compare(strings.FieldsFunc(string(record), func(r rune) bool { return r == '\n' || r == '\r' }), features)
	switch {
	case len(broken) > 0:
		return errors.New("these are gone; if that is meant, remove them from api.txt, and put the upgrade step in CHANGELOG.md:\n" + strings.Join(broken, "\n"))
	case add:
		return os.WriteFile(recordFile, []byte(strings.Join(features, "\n")+"\n"), 0o644)
	case len(unrecorded) > 0:
		return errors.New("these are new; to record them, run `go run ./test/api -add`:\n" + strings.Join(unrecorded, "\n"))
	}
	return nil
}

func compare(record, features []string) (broken, unrecorded []string) {
	without := func(all, others []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(others, line) })
	}
	return without(record, features), without(features, record)
}
