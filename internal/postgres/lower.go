package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"unicode/utf8"
)

// What lower() does depends on the collation's provider, locale and version, so the server is
// asked. lowerSQL covers the blocks that have capitals.
const lowerSQL = `
SELECT coalesce(json_object_agg(i, small), '{}')
FROM (VALUES (1, 12287), (42496, 44031), (64256, 65535), (66560, 72191), (93696, 94207), (125184, 125439)) block(first, last),
	generate_series(first, last) i, lower(chr(i) COLLATE %s) small
WHERE small <> chr(i) COLLATE "C"`

// sigmaSQL finds the characters after which a capital sigma is final (true), and those that
// leave this to the character before them (false).
const sigmaSQL = `
SELECT json_object_agg(i, ascii(right(lower(chr(i) || 'Σ' COLLATE %[1]s), 1)) = ascii('ς'))
FROM (VALUES (1, 13311), (40960, 44031), (63744, 131071), (917504, 918015)) block(first, last), generate_series(first, last) i
WHERE ascii(right(lower('Α' || chr(i) || 'Σ' COLLATE %[1]s), 1)) = ascii('ς')`

const samplesSQL = `SELECT json_object_agg(s, lower(s COLLATE %s)) FROM unnest(string_to_array($1::text, '|')) s`

// samples have the letters whose lower case depends on their neighbors in some language.
const samples = "ΑΣ|Σ|ΑΣΑ|ΑΣ Α|Α.Σ|ΑΣ.Α|ΑΣ\u0301|1Σ|ΑΣΣ|I\u0307|I\u0300|J\u0301|Į\u0303|İI|ẞǅ"

type lowerCase struct {
	small map[rune]string
	cased map[rune]bool // as sigmaSQL gives it; nil if sigma has one lower case
}

// lower asks the server once for each collation.
func (d *dialect) lower(ctx context.Context, collation string) (fold func(string) string, err error) {
	collation = strings.Replace(collation, `"pg_catalog".`, "pg_catalog.", 1) // as quote_all_identifiers has it
	if known, ok := d.folds.Load(collation); ok {
		return known, nil
	}
	err = d.reading(ctx, func() error {
		fold, err = LearnLower(ctx, d.db, collation)
		return err
	})
	if err == nil {
		d.folds.Store(collation, fold)
	}
	return fold, err
}

// LearnLower returns a function that equals the server's lower() under a collation, given as SQL.
func LearnLower(ctx context.Context, q *sql.DB, collation string) (func(string) string, error) {
	want, err := queryJSON[map[string]string](ctx, q, fmt.Sprintf(samplesSQL, collation), samples)
	if err != nil {
		return nil, err
	}
	var l lowerCase
	if l.small, err = queryJSON[map[rune]string](ctx, q, fmt.Sprintf(lowerSQL, collation)); err != nil {
		return nil, err
	}
	if want["ΑΣ"] == "ας" {
		if l.cased, err = queryJSON[map[rune]bool](ctx, q, fmt.Sprintf(sigmaSQL, collation)); err != nil {
			return nil, err
		}
	}
	for s := range strings.SplitSeq(samples, "|") {
		if l.fold(s) != want[s] {
			return nil, fmt.Errorf("under the collation %s, lower(%+q) is %+q, by a rule that the source cannot follow", collation, s, want[s])
		}
	}
	// Most text is ASCII and in lower case already.
	return func(s string) string {
		for i := range len(s) {
			if c := s[i]; c >= utf8.RuneSelf || 'A' <= c && c <= 'Z' {
				return l.fold(s)
			}
		}
		return s
	}, nil
}

func (l lowerCase) fold(s string) string {
	if !utf8.ValidString(s) {
		return s // no row has it, and it must not become text that one has
	}
	var b strings.Builder
	b.Grow(len(s))
	afterCased := false
	for i, r := range s {
		switch small, changes := l.small[r]; {
		case r == 'Σ' && afterCased && !l.startsCased(s[i+len("Σ"):]):
			b.WriteRune('ς')
		case changes:
			b.WriteString(small)
		default:
			b.WriteRune(r)
		}
		if cased, known := l.cased[r]; cased || !known {
			afterCased = cased
		}
	}
	return b.String()
}

func (l lowerCase) startsCased(s string) bool {
	for _, r := range s {
		if cased, known := l.cased[r]; cased || !known {
			return cased
		}
	}
	return false
}
