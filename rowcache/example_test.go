package rowcache_test

import (
	"context"
	"fmt"
	"iter"
	"log"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// With no source, a table is a plain cache. A partition's static row, whose key
// is empty, makes a key-value entry.
func ExampleCache() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{Memory: 16 << 20})
	exitOn(err)
	defer func() { exitOn(cache.Close()) }()
	users, err := cache.OpenTable("users", rowcache.TableOptions{})
	exitOn(err)

	exitOn(users.Put(ctx, []byte("ada"), nil, []byte("Ada Lovelace")))
	name, found, err := users.Get(ctx, []byte("ada"), nil, nil)
	exitOn(err)
	fmt.Println(string(name), found)
	// Output: Ada Lovelace true
}

// chatLog stands in for a database. It holds each room's messages in key order.
type chatLog map[string][]rowcache.Row

func (l chatLog) Read(_ context.Context, _ string, room []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		fmt.Println("(reading the database)")
		rows := slices.DeleteFunc(slices.Clone(l[string(room)]), func(row rowcache.Row) bool {
			return string(row.Key) < string(r.Start) || len(r.End) > 0 && string(row.Key) >= string(r.End)
		})
		if r.Reverse {
			slices.Reverse(rows)
		}
		for i, row := range rows {
			if r.Limit > 0 && i == r.Limit || !yield(row, nil) {
				return
			}
		}
	}
}

// The cache knows that it holds the latest two messages, so the second scan does
// not reach the source.
func ExampleTable_Scan() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{})
	exitOn(err)
	defer func() { exitOn(cache.Close()) }()
	messages, err := cache.OpenTable("messages", rowcache.TableOptions{Source: chatLog{"lobby": {
		{Key: []byte("09:00"), Value: []byte("Good morning")},
		{Key: []byte("12:10"), Value: []byte("Lunch?")},
		{Key: []byte("12:11"), Value: []byte("On my way")},
	}}})
	exitOn(err)

	for range 2 {
		for row, err := range messages.Scan(ctx, []byte("lobby"), rowcache.Range{Reverse: true, Limit: 2}) {
			exitOn(err)
			fmt.Printf("%s %s\n", row.Key, row.Value)
		}
	}
	// Output:
	// (reading the database)
	// 12:11 On my way
	// 12:10 Lunch?
	// 12:11 On my way
	// 12:10 Lunch?
}

// A snapshot does not see the writes that come after it.
func ExampleSnapshot() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{})
	exitOn(err)
	defer func() { exitOn(cache.Close()) }()
	stock, err := cache.OpenTable("stock", rowcache.TableOptions{})
	exitOn(err)
	shop, item := []byte("north"), []byte("apples")
	exitOn(stock.Put(ctx, shop, item, []byte("12")))

	snapshot, err := cache.Snapshot(ctx)
	exitOn(err)
	defer func() { exitOn(snapshot.Close()) }()
	exitOn(stock.Put(ctx, shop, item, []byte("11")))

	then, _, err := snapshot.Get(ctx, stock, shop, item, nil)
	exitOn(err)
	now, _, err := stock.Get(ctx, shop, item, nil)
	exitOn(err)
	fmt.Printf("then %s, now %s\n", then, now)
	// Output: then 12, now 11
}

// A batch moves a row between partitions. No snapshot sees it in both, or in neither.
func ExampleBatch() {
	ctx := context.Background()
	cache, err := rowcache.New(rowcache.Options{})
	exitOn(err)
	defer func() { exitOn(cache.Close()) }()
	tasks, err := cache.OpenTable("tasks", rowcache.TableOptions{})
	exitOn(err)
	todo, done := []byte("todo"), []byte("done")
	exitOn(tasks.Put(ctx, todo, []byte("17"), []byte("Water the plants")))

	var batch rowcache.Batch
	batch.Delete(tasks, todo, []byte("17"))
	batch.Put(tasks, done, []byte("17"), []byte("Water the plants"))
	exitOn(cache.Apply(ctx, &batch))

	exitOn(cache.View(ctx, func(s *rowcache.Snapshot) error {
		lists, err := s.ScanMany(ctx, tasks, [][]byte{todo, done}, rowcache.Range{})
		if err != nil {
			return err
		}
		fmt.Printf("todo %s, done %s\n", lists[0], lists[1])
		return nil
	}))
	// Output: todo [], done [{17 Water the plants}]
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
