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
// It finds only what the sample can show, and finds most races only under -race.
package sourcetest

import (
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
	s, err := newSuite(source, o)
	if err != nil {
		return nil, fmt.Errorf("sourcetest: %w", err)
	}
	for _, c := range allClauses() {
		err := c.run(ctx, s)
		if reason, ok := errors.AsType[skip](err); ok {
			skipped = append(skipped, fmt.Sprintf("%s: %s", c.name, reason))
		} else if err != nil && ctx.Err() != nil {
			return skipped, fmt.Errorf("sourcetest: gave up at %s: %w", c.name, context.Cause(ctx))
		} else if err != nil {
			return skipped, fmt.Errorf("sourcetest: %s: %s:\n%w", c.name, c.rule, err)
		}
	}
	return skipped, nil
}

// A clause is one rule of the contract. It relies on those before it, so that a fault
// is put down to the right one.
type clause struct {
	name, rule string
	check      checkFunc
}

type checkFunc func(context.Context, *suite) error

func allClauses() []clause {
	return slices.Concat(seedClauses, readClauses, snapshotReadClauses(), writeClauses, snapshotClauses, lastClauses)
}

// run leaves the tables as it found them, unless the source is at fault.
func (c clause) run(ctx context.Context, s *suite) error {
	err := c.check(ctx, s)
	if !isFault(err) {
		if err := s.become(ctx, s.sample); err != nil {
			return err
		}
	}
	return err
}

// A skip is the reason why a clause cannot be checked.
type skip string

func (s skip) Error() string { return string(s) }

func isFault(err error) bool {
	_, skipped := errors.AsType[skip](err)
	return err != nil && !skipped
}

type writeFunc func(context.Context, []rowcache.Mutation) error

// A suite is one run of the clauses.
type suite struct {
	source      rowcache.Source
	writer      rowcache.Writer      // may be nil
	snapshotter rowcache.Snapshotter // may be nil
	change      writeFunc            // the writer's or the caller's; may be nil
	unfit       []Row
	disconnect  func()

	sample  model
	held    model      // what the source should hold now
	places  []place    // the partitions that are examined closely
	refused []mutation // the doubtful puts that failed
}

func newSuite(source rowcache.Source, o Options) (*suite, error) {
	if source == nil {
		return nil, errors.New("the source is nil")
	}
	sample, err := newModel(o.Rows)
	if err != nil {
		return nil, err
	}
	s := &suite{
		source: source, change: o.Change, unfit: o.Unfit, disconnect: o.Disconnect,
		sample: sample, held: sample, places: sample.notablePlaces(),
	}
	s.snapshotter, _ = source.(rowcache.Snapshotter)
	if w, ok := source.(rowcache.Writer); ok && !o.ReadOnly {
		s.writer, s.change = w, w.Write
	}
	return s, nil
}
