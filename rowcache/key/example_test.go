package key_test

import (
	"fmt"
	"log"
	"time"

	"github.com/shoal/shoal/rowcache/key"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	sent := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

	k := key.AppendDesc(nil, sent) // newest first
	k = key.Append(k, "ada")       // then by author
	fmt.Println(key.Format(k))     // (2026-03-01T12:00:00Z desc, "ada")

	when, rest, err := key.DecodeDesc[time.Time](k)
	check(err)
	author, _, err := key.Decode[string](rest)
	check(err)
	fmt.Println(when.Year(), author)
	// Output:
	// (2026-03-01T12:00:00Z desc, "ada")
	// 2026 ada
}

func ExamplePrefix() {
	whole := key.Prefix(key.Append(nil, "ada")) // ("ada", ...) only
	start := key.StartsWith(nil, "ada")         // ("adam", ...) too

	for _, author := range []string{"ada", "adam", "bob"} {
		k := key.Append(key.Append(nil, author), 1)
		fmt.Println(author, contains(whole, k), contains(start, k))
	}
	// Output:
	// ada true true
	// adam false true
	// bob false false
}
