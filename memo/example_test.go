package memo_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	defer func() { check(cache.Close()) }()
	inbox, err := cache.OpenTable("inbox", rowcache.TableOptions{})
	check(err)

	m, err := memo.New(cache, memo.Options{})
	check(err)
	defer func() { check(m.Close()) }()

	unread, err := memo.Define(m, "unread", func(ctx context.Context, r *memo.Reader, user string) (int, error) {
		n := 0
		for _, err := range r.Scan(ctx, inbox, []byte(user), rowcache.Prefix([]byte("new/"))) {
			if err != nil {
				return 0, err
			}
			n++
		}
		return n, nil
	}, memo.QueryOptions[int]{Capacity: 10_000})
	check(err)

	title, err := memo.Define(m, "title", func(ctx context.Context, _ *memo.Reader, user string) (string, error) {
		n, err := unread.Get(ctx, user)
		return fmt.Sprintf("Inbox (%d)", n), err
	}, memo.QueryOptions[string]{})
	check(err)

	for _, key := range []string{"new/1", "old/1", "new/1", "new/2"} {
		check(inbox.Put(ctx, []byte("user 7"), []byte(key), nil))
		text, err := title.Get(ctx, "user 7")
		check(err)
		counts := m.Stats().Queries
		fmt.Printf("put %s: %s, after %d counts and %d titles\n", key, text, counts["unread"].Computations, counts["title"].Computations)
	}
	// Output:
	// put new/1: Inbox (1), after 1 counts and 1 titles
	// put old/1: Inbox (1), after 1 counts and 1 titles
	// put new/1: Inbox (1), after 2 counts and 1 titles
	// put new/2: Inbox (2), after 3 counts and 2 titles
}

func ExampleReader_Volatile() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	defer func() { check(cache.Close()) }()
	m, err := memo.New(cache, memo.Options{})
	check(err)
	defer func() { check(m.Close()) }()

	today, err := memo.Define(m, "today", func(_ context.Context, r *memo.Reader, zone *time.Location) (string, error) {
		r.Volatile()
		return time.Now().In(zone).Format(time.DateOnly), nil
	}, memo.QueryOptions[string]{})
	check(err)

	for range 2 {
		for range 3 {
			_, err := today.Get(ctx, time.UTC)
			check(err)
		}
		m.Advance()
	}
	fmt.Println(m.Stats().Computations)
	// Output: 2
}
