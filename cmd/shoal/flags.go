package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/shoal/shoal/rowcache"
)

const usage = `Usage: shoal [flags]

Runs one workload on a table without the cache and then with it, prints the
figures of both, and compares the cache's answers with the database.

  --db FILE        a SQLite file, which is only read
                   (default: a temporary database of chat messages)
  --db URL         a PostgreSQL database, which is only read, as in
                   postgres://user@host/name
  --table NAME     the table in it, which needs a primary key
  --paths          list the access paths that the table's indexes allow, with
                   the Go code that opens them, and run no workload
  --by COLUMNS     read the rows by these columns, as in user_id,status
                   (default: by the primary key)
  --order COLUMNS  in this order, as in "created_at desc"
  --where SQL      only these rows, as in "deleted_at IS NULL"
  --memory SIZE    the budget, as in 1GiB, 500MB or plain bytes
                   (default 64MiB with --db, and 16MiB without)
  --duration TIME  how long the workload runs in all (default 12s)
  --policy NAME    adaptive, sieve or lru (default adaptive)
  --json           print the report as JSON

Exit status: 0 if all answers were right, 1 if one was wrong, 2 on an error.
`

const (
	minMemory   = 1 << 20
	minDuration = 10 * time.Millisecond

	// chatMemory fills within the default duration, so that the run shows eviction.
	chatMemory = "16MiB"
)

type config struct {
	db, table string
	memory    int64
	duration  time.Duration
	policy    rowcache.Policy
	json      bool
	listPaths bool
	path      pathFlags
}

// parseFlags returns errors that quote no password, wherever it was put.
func parseFlags(args []string) (config, error) {
	cfg, err := parseArgs(args)
	if err != nil {
		if _, hidden := parseArgs(hidePasswords(args)); hidden != nil {
			return cfg, hidden
		}
		return cfg, errors.New("a flag other than --db has what looks like a connection string")
	}
	for flag, names := range map[string][]string{"table": {cfg.table}, "by": cfg.path.path.Partition, "order": cfg.path.path.Key} {
		if connectionString.MatchString(strings.Join(names, ",")) {
			return cfg, fmt.Errorf("--%s looks like a connection string, which belongs after --db", flag)
		}
	}
	return cfg, nil
}

func parseArgs(args []string) (cfg config, err error) {
	flags := flag.NewFlagSet("shoal", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&cfg.db, "db", "", "")
	flags.StringVar(&cfg.table, "table", "", "")
	flags.BoolVar(&cfg.json, "json", false, "")
	flags.BoolVar(&cfg.listPaths, "paths", false, "")
	var by, order, where []string
	for name, values := range map[string]*[]string{"by": &by, "order": &order, "where": &where} {
		flags.Func(name, "", func(s string) error {
			*values = append(*values, s)
			return nil
		})
	}
	memory := flags.String("memory", "64MiB", "")
	duration := flags.String("duration", "12s", "")
	policy := flags.String("policy", rowcache.Adaptive.String(), "")
	if err := flags.Parse(args); err != nil {
		return cfg, fmt.Errorf("%w; the flags are --db, --table, --paths, --by, --order, --where, --memory, --duration, --policy and --json", err)
	}

	given := map[string]bool{}
	flags.Visit(func(f *flag.Flag) { given[f.Name] = true })
	switch {
	case flags.NArg() > 0:
		return cfg, fmt.Errorf("unexpected argument %q; use --db FILE --table NAME, and quote a value with spaces", flags.Arg(0))
	case given["db"] && cfg.db == "":
		return cfg, errors.New("--db is empty; name a SQLite file or a postgres:// URL, or leave the flag out for a temporary database")
	}
	for _, name := range []string{"table", "paths", "by", "order", "where"} {
		if given[name] && cfg.db == "" {
			return cfg, fmt.Errorf("--%s needs --db FILE or --db URL", name)
		}
	}
	if cfg.path, err = parsePathFlags(by, order, where); err != nil {
		return cfg, err
	}

	if cfg.db == "" && !given["memory"] {
		*memory = chatMemory
	}
	if cfg.memory, err = parseMemory(*memory); err != nil {
		return cfg, err
	}
	if cfg.duration, err = parseDuration(*duration); err != nil {
		return cfg, err
	}
	cfg.policy, err = parsePolicy(*policy)
	return cfg, err
}

func parseMemory(s string) (int64, error) {
	n, err := humanize.ParseBytes(strings.TrimSpace(s))
	switch {
	// ParseBytes drops commas, and would take 1,5GB for 15GB.
	case err != nil, n > math.MaxInt64, strings.Contains(s, ","):
		return 0, fmt.Errorf("--memory %q is not a size such as 64MiB, 1.5GiB, 500MB or 1048576", s)
	case n < minMemory:
		return 0, fmt.Errorf("--memory %q is %s; the least is 1MiB", s, plural(int64(n), "byte"))
	}
	return int64(n), nil
}

func parseDuration(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	switch {
	case err != nil:
		return 0, fmt.Errorf("--duration %q is not a time with a unit, such as 500ms, 30s or 2m", s)
	case d < minDuration:
		return 0, fmt.Errorf("--duration %q is too short; the least is %v", s, minDuration)
	}
	return d, nil
}

func parsePolicy(s string) (rowcache.Policy, error) {
	for _, p := range []rowcache.Policy{rowcache.Adaptive, rowcache.SIEVE, rowcache.LRU} {
		if strings.EqualFold(s, p.String()) {
			return p, nil
		}
	}
	return 0, fmt.Errorf("--policy %q is none of adaptive, sieve and lru", s)
}
