package mvcc

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc/internal/record"
)

var update = flag.Bool("update", false, "rewrite the results in testdata")

// TestScripts runs the histories in testdata, whose README gives their format.
func TestScripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			require.NoError(t, err)
			want := strings.ReplaceAll(string(text), "\r\n", "\n")
			s := script{t: t}
			for block := range strings.SplitSeq(strings.TrimSpace(want), "\n\n") {
				commands, _, _ := strings.Cut(block, "\n----")
				s.runBlock(commands)
			}
			got := strings.TrimSuffix(s.out.String(), "\n")
			if *update {
				require.NoError(t, os.WriteFile(file, []byte(got), 0o600))
				return
			}
			require.Equal(t, want, got)
		})
	}
}

type script struct {
	*fixture
	t         *testing.T
	snapshots map[string]Seq
	opened    []Seq // of all the table's snapshots, closed ones too
	out       strings.Builder
}

func (s *script) printf(format string, args ...any) { fmt.Fprintf(&s.out, format+"\n", args...) }

func (s *script) runBlock(commands string) {
	s.printf("%s\n----", commands)
	for line := range strings.Lines(commands) {
		if words := strings.Fields(line); words[0] != "#" {
			s.run(words[0], words[1:])
			require.NoError(s.t, s.Check(), line)
		}
	}
	s.printVersions()
	s.printf("")
}

func (s *script) run(command string, args []string) {
	switch command {
	case "table":
		require.Contains(s.t, kinds, args[0])
		s.fixture = newFixture(s.t, kinds[args[0]], lru.LRU)
		s.snapshots = map[string]Seq{}
		s.opened = nil
	case "put":
		for _, arg := range args {
			s.put(parseRow(arg))
		}
	case "delete":
		for _, arg := range args {
			s.delete(parseKey(arg))
		}
	case "delete-range":
		s.deleteRange(parseSpan(args[0]))
	case "load":
		var rows rowbuf.Rows
		for _, arg := range args[1:] {
			rows.Append(parseRow(arg))
		}
		s.load(parseSpan(args[0]), &rows)
	case "forget":
		s.forgetSpan(parseSpan(args[0]))
	case "snapshot":
		s.snapshots[args[0]] = s.snapshot()
		s.opened = append(s.opened, s.snapshots[args[0]])
	case "close":
		for s.closeSnapshot(s.snapshots[args[0]]); s.MergeDue(); {
			s.must(s.Merge())
			require.NoError(s.t, s.Check())
		}
	case "evict":
		steps, err := strconv.Atoi(args[0])
		require.NoError(s.t, err)
		for s.lastWritten = 0; steps > 0 && s.Evict(); steps-- {
			require.NoError(s.t, s.Check())
		}
	case "scan":
		s.printScan(args)
	case "order":
		s.printOrder()
	default:
		s.t.Fatalf("unknown command %q", command)
	}
}

func parseKey(s string) []byte { return []byte(strings.TrimPrefix(s, "static")) }

func parseRow(s string) (key, value []byte) {
	k, v, _ := strings.Cut(s, "=")
	return parseKey(k), []byte(v)
}

func parseSpan(s string) keyspan.Span {
	start, end, _ := strings.Cut(s, "..")
	return keyspan.Span{Start: []byte(start), End: []byte(end)}
}

func formatKey(key []byte) string {
	if len(key) == 0 {
		return "static"
	}
	return string(key)
}

func (s *script) printScan(args []string) {
	seq := Latest
	if len(args) > 1 {
		require.Contains(s.t, s.snapshots, args[1])
		seq = s.snapshots[args[1]]
	}
	var w keyspan.Walk
	var rows rowbuf.Rows
	w.Reset(parseSpan(args[0]), false)
	gap := s.scan(&w, seq, 0, &rows)
	words := []string{"scan " + strings.Join(args, " ") + ":"}
	for i := range rows.Len() {
		key, value := rows.At(i)
		words = append(words, formatKey(key)+"="+string(value))
	}
	if gap {
		words = append(words, "unknown")
	}
	s.printf("%s", strings.Join(words, " "))
}

func (s *script) printOrder() {
	words := []string{"order:"}
	require.NoError(s.t, s.order.Check(func(block ref) {
		if s.arena.PurposeOf(block) == arena.Version {
			words = append(words, fmt.Sprintf("end@%d", s.time(block)))
		} else {
			words = append(words, s.formatEntry(block))
		}
	}))
	s.printf("%s", strings.Join(words, " "))
}

func (s *script) formatEntry(entry ref) string {
	switch r, key := s.recs.At(entry), formatKey(s.recs.Key(entry)); {
	case r.Has(record.Absent):
		return "!" + key
	case !r.Has(record.Present):
		return "?" + key
	case !r.Has(record.Indexed):
		return fmt.Sprintf("(%s=%s)", key, s.recs.Value(entry))
	default:
		return fmt.Sprintf("%s=%s", key, s.recs.Value(entry))
	}
}

func (s *script) printVersions() {
	at := s.find(s.p)
	switch {
	case at.empty():
		s.printf("no partition")
		return
	case at.bare != 0:
		s.printf("bare: %s", s.formatEntry(at.bare))
		return
	}
	for v := s.newest(at.record); v != 0; v = s.version(v).older {
		words := []string{fmt.Sprintf("@%d:", s.time(v))}
		for pos := s.forest.First(v); ; pos = s.forest.Next(pos) {
			entry := s.forest.At(pos)
			if s.continuous(v, entry) {
				words = append(words, "--")
			}
			if entry == 0 {
				break
			}
			words = append(words, s.formatEntry(entry))
		}
		s.printf("%s", strings.Join(slices.Concat(words, []string{"end"}), " "))
	}
}

// time returns how many snapshots opened too early to see a version.
func (s *script) time(v ref) int {
	n, _ := slices.BinarySearch(s.opened, s.version(v).stamp)
	return n
}
