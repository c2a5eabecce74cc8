package rowcache_test

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// openExample returns a new cache, and a table in it.
func openExample(name string, o rowcache.TableOptions) (*rowcache.Cache, *rowcache.Table) {
	cache, err := rowcache.New(rowcache.Options{})
	exitOn(err)
	table, err := cache.OpenTable(name, o)
	exitOn(err)
	return cache, table
}

// A row expires after its table's TTL, or after its own. OnEvict hears of it with no read.
func ExampleTable_PutFor() {
	ctx := context.Background()
	ended := make(chan string, 1)
	cache, sessions := openExample("sessions", rowcache.TableOptions{
		TTL:     time.Hour,
		OnEvict: func(e rowcache.Eviction) { ended <- fmt.Sprintf("%s, expired: %v", e.Partition, e.Expired) },
	})
	defer func() { exitOn(cache.Close()) }()

	exitOn(sessions.Put(ctx, []byte("member"), nil, []byte("cart=3")))
	exitOn(sessions.PutFor(ctx, []byte("guest"), nil, []byte("cart=0"), time.Millisecond))
	fmt.Println(<-ended)
	// Output: guest, expired: true
}

// No increment is lost, however many goroutines count at once.
func ExampleTable_Update() {
	ctx := context.Background()
	cache, visits := openExample("visits", rowcache.TableOptions{})
	defer func() { exitOn(cache.Close()) }()

	increment := func(value []byte, found bool) (edit rowcache.Edit, err error) {
		n := 0
		if found {
			n, err = strconv.Atoi(string(value))
		}
		return rowcache.Edit{Op: rowcache.OpPut, Value: []byte(strconv.Itoa(n + 1))}, err
	}
	for range 3 {
		exitOn(visits.Update(ctx, []byte("/home"), nil, increment))
	}
	count, _, err := visits.Get(ctx, []byte("/home"), nil, nil)
	exitOn(err)
	fmt.Println(string(count))
	// Output: 3
}

func ExampleTable_PutIfAbsent() {
	cache, jobs := openExample("jobs", rowcache.TableOptions{})
	defer func() { exitOn(cache.Close()) }()

	for _, worker := range []string{"first", "second"} {
		stored, err := jobs.PutIfAbsent(context.Background(), []byte("backup"), nil, []byte(worker))
		exitOn(err)
		fmt.Println(worker, stored)
	}
	// Output:
	// first true
	// second false
}

var lobby = chatLog{"lobby": {
	{Key: []byte("12:10"), Value: []byte("Lunch?")},
	{Key: []byte("12:11"), Value: []byte("On my way")},
}}

// All and GetCached give what the cache holds, and never read the source.
func ExampleTable_All() {
	ctx := context.Background()
	cache, messages := openExample("messages", rowcache.TableOptions{Source: lobby})
	defer func() { exitOn(cache.Close()) }()
	_, _, err := messages.Get(ctx, []byte("lobby"), []byte("12:10"), nil)
	exitOn(err)

	for entry, err := range messages.All(ctx) {
		exitOn(err)
		fmt.Printf("%s %s %s\n", entry.Partition, entry.Key, entry.Value)
	}
	_, found, err := messages.GetCached([]byte("lobby"), []byte("12:11"), nil)
	fmt.Println(found, err)
	// Output:
	// (reading the database)
	// lobby 12:10 Lunch?
	// false <nil>
}

func ExampleTable_Drop() {
	ctx := context.Background()
	cache, tenant := openExample("tenant-7", rowcache.TableOptions{})
	defer func() { exitOn(cache.Close()) }()

	exitOn(tenant.Drop(ctx))
	fmt.Println(tenant.Put(ctx, []byte("plan"), nil, []byte("free")))
	// Output: rowcache: closed: the table was dropped
}

func ExampleTable_Observe() {
	ctx := context.Background()
	cache, prices := openExample("prices", rowcache.TableOptions{})
	defer func() { exitOn(cache.Close()) }()

	stop, err := prices.Observe(ctx, func(mutations []rowcache.Mutation) (end func()) {
		fmt.Printf("%s is about to change\n", mutations[0].Partition)
		return func() { fmt.Println("now every reader sees it") }
	})
	exitOn(err)
	defer stop()
	exitOn(prices.Put(ctx, []byte("tea"), nil, []byte("3.20")))
	// Output:
	// tea is about to change
	// now every reader sees it
}

// What is derived from a scan is good until the first of its rows expires.
func ExampleTrackExpiry() {
	ctx := context.Background()
	cache, offers := openExample("offers", rowcache.TableOptions{})
	defer func() { exitOn(cache.Close()) }()
	exitOn(offers.PutFor(ctx, []byte("shop"), []byte("tea"), []byte("-10%"), 48*time.Hour))
	exitOn(offers.PutFor(ctx, []byte("shop"), []byte("cake"), []byte("-20%"), 2*time.Hour))

	var goodUntil time.Time
	tracked := rowcache.TrackExpiry(ctx, func(at time.Time) { goodUntil = at })
	for _, err := range offers.Scan(tracked, []byte("shop"), rowcache.Range{}) {
		exitOn(err)
	}
	fmt.Println(time.Until(goodUntil).Round(time.Hour))
	// Output: 2h0m0s
}

// Of a table with a source, Save keeps which ranges it held, and Load reads them again.
func ExampleCache_Save() {
	ctx := context.Background()
	options := rowcache.TableOptions{Source: lobby}
	printLatest := func(messages *rowcache.Table) {
		for row, err := range messages.Scan(ctx, []byte("lobby"), rowcache.Range{Reverse: true, Limit: 1}) {
			exitOn(err)
			fmt.Printf("%s\n", row.Value)
		}
	}
	cache, messages := openExample("messages", options)
	printLatest(messages)
	var file bytes.Buffer
	exitOn(cache.Save(ctx, &file))
	exitOn(cache.Close())

	cache, messages = openExample("messages", options)
	defer func() { exitOn(cache.Close()) }()
	loaded, err := cache.Load(ctx, &file, rowcache.LoadOptions{ReadsPerSecond: 200})
	exitOn(err)
	fmt.Printf("%+v\n", loaded)
	printLatest(messages)
	// Output:
	// (reading the database)
	// On my way
	// (reading the database)
	// {Rows:0 Ranges:1 Skipped:0}
	// On my way
}

// neverBehind follows a source whose one writer calls Feed.Apply before anyone can read.
type neverBehind struct{}

func (neverBehind) Sync(context.Context) error { return nil }
func (neverBehind) Lag() time.Duration         { return 0 }

// A transaction from the feed changes a cached range in place.
func ExampleFeed() {
	ctx := context.Background()
	database := &chatLog{}
	cache, err := rowcache.New(rowcache.Options{})
	exitOn(err)
	defer func() { exitOn(cache.Close()) }()
	feed, err := cache.OpenFeed("chat", database, neverBehind{})
	exitOn(err)
	messages, err := cache.OpenTable("messages", rowcache.TableOptions{Source: database})
	exitOn(err)
	exitOn(feed.Resume(ctx))

	room := []byte("lobby")
	row := rowcache.Row{Key: []byte("09:00"), Value: []byte("Good morning")}
	for _, err := range messages.Scan(ctx, room, rowcache.Range{}) {
		exitOn(err)
	}
	(*database)["lobby"] = []rowcache.Row{row}
	exitOn(feed.Apply([]rowcache.Mutation{{Op: rowcache.OpPut, Table: "messages", Partition: room, Key: row.Key, Value: row.Value}}))
	for row, err := range messages.Scan(ctx, room, rowcache.Range{}) {
		exitOn(err)
		fmt.Printf("%s %s\n", row.Key, row.Value)
	}
	// Output:
	// (reading the database)
	// 09:00 Good morning
}
