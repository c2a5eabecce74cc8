// Package sourcetest checks a [rowcache.Source] against its contract, and against
// those of [rowcache.Writer] and [rowcache.Snapshotter] if it implements them.
//
// The caller gives a sample of rows, so the source may accept only some byte strings
// as partitions, keys and values. The bounds of ranges are any bytes all the same.
//
// # Caveats
//
// [Check] writes and deletes rows. Give it tables of its own.
//
// It finds only what the sample can show, and finds most races only under -race. It finds a
// leak only if that exhausts a pool within 150 calls, so test with a small pool.
package sourcetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A Row is a row and its place.
type Row struct {
	Table                 string
	Partition, Key, Value []byte
}

// Options describes the source under test. Only Rows is required.
type Options struct {
	// Rows is the sample: two rows or more, in any order. Its tables must hold
	// exactly these rows or, if Check can write them, none. If Check can write, each
	// value must be acceptable under every key of its table.
	//
	// A good sample has two tables, several partitions in each, keys that are
	// prefixes of one another, the extremes of each type, the empty key and the empty
	// value where they are allowed, and more rows in one partition than the source
	// fetches at a time.
	Rows []Row

	// Unfit lists rows that the source may refuse, such as one against a constraint
	// or one that the database would round. Write must store each exactly, or fail
	// and change nothing. Check adds some of its own, by damaging those of the sample.
	Unfit []Row

	// ReadOnly keeps Check from calling the source's Write.
	ReadOnly bool

	// Change applies puts and deletes, all or none, to the store behind a source that
	// takes no writes. Without it, Check cannot tell whether the snapshots of such a
	// source hold their point in time.
	Change func(ctx context.Context, mutations []rowcache.Mutation) error

	// Disconnect makes the store unreachable for good, say by closing the database.
	// Check calls it last, to see that the source reports the failure.
	Disconnect func()
}

// Check goes through the clauses of the contract, and returns an error that names
// the first one that the source breaks, the call, and what was wrong with the answer.
// A panic breaks a clause, and so does a call that takes more than a minute.
//
// skipped names each clause that could not be checked, with the reason. After a
// success the tables hold o.Rows.
func Check(ctx context.Context, source rowcache.Source, o Options) (skipped []string, err error) {
	if source == nil {
		return nil, errors.New("sourcetest: the source is nil")
	}
	sample, err := newModel(o.Rows)
	if err != nil {
		return nil, fmt.Errorf("sourcetest: %w", err)
	}
	s := &suite{Options: o, ctx: ctx, source: source, sample: sample, held: sample, places: sample.notablePlaces()}
	if w, ok := source.(rowcache.Writer); ok && !o.ReadOnly {
		s.Change = w.Write
	} else {
		s.ReadOnly = true
	}
	for _, c := range allClauses() {
		err := try(func() { c.check(s) })
		if !isFault(err) {
			err = cmp.Or(try(func() { s.become(sample) }), err)
		}
		switch {
		case err == nil:
		case !isFault(err):
			skipped = append(skipped, fmt.Sprintf("%s: %v", c.name, err))
		case ctx.Err() != nil:
			return skipped, fmt.Errorf("sourcetest: gave up at %s: %w", c.name, context.Cause(ctx))
		default:
			return skipped, fmt.Errorf("sourcetest: %s: %s:\n%w", c.name, c.rule, err)
		}
	}
	return skipped, nil
}

// A clause is one rule of the contract. It relies on those before it, so that a fault
// is put down to the right one. Each finds the sample in the tables.
type clause struct {
	name, rule string
	check      func(*suite) // ends early by [must]
}

func allClauses() []clause {
	first := clause{"Sample", "empty tables can be read, and take the rows of the sample", seed}
	last := clause{"Errors", "a call that cannot reach the store says so, and does not pass for a success", reportsErrors}
	return slices.Concat([]clause{first}, readClauses, snapshotReadClauses(), writeClauses, snapshotClauses, []clause{last})
}

// seed writes only to partitions that are all empty. If they hold anything but the
// sample, the first clause of Read ends the check before any row is lost.
func seed(s *suite) {
	hasRows := func(p place) bool { return len(s.rows(read{place: p, stopAfter: len(s.sample[p]) + 1})) > 0 }
	if s.Change != nil && !slices.ContainsFunc(s.sample.places(), hasRows) {
		must(s.send(model{}.stepsTo(s.sample)...))
	}
}

func reportsErrors(s *suite) {
	skipIf(s.Disconnect == nil, "Options.Disconnect is not set")
	s.Disconnect()
	defer explain("after Disconnect")
	for _, r := range s.shortReads() {
		if got, err := s.tryRead(r); err == nil {
			r.compare(got, s.held.read(r))
		}
	}
	if s.ReadOnly {
		return
	}
	w := s.puts()[0]
	err := s.send(w)
	if err == nil {
		must(fmt.Errorf("%v returned nil", write{w}))
	}
	expectRetryable(err)
}
