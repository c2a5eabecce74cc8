package typed_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

func ExampleView_ScanMany() {
	cache, messages := newChat()

	var latest [][]typed.Row[int64, Message]
	check(cache.ViewWithRetry(ctx, func(s *rowcache.Snapshot) (err error) {
		latest, err = messages.At(s).ScanMany(ctx, []string{"general", "random"}, typed.Range[int64]{Reverse: true, Limit: 3})
		return err
	}))

	fmt.Println(len(latest[0]), len(latest[1]))
	check(cache.Close())
	// Output: 3 0
}

func ExampleTable_All() {
	cache, messages := newChat()
	check(messages.DeleteRange(ctx, "general", typed.Range[int64]{Start: typed.Including[int64](3)}))

	for entry, err := range messages.All(ctx) {
		check(err)
		fmt.Println(entry.Partition, entry.Key, entry.Value.Body)
	}

	check(cache.Close())
	// Output:
	// general 1 message 1
	// general 2 message 2
}

func ExampleTable_Drop() {
	cache, messages := newChat()

	check(messages.Drop(ctx))

	_, _, err := messages.Get(ctx, "general", 1)
	fmt.Println(err)
	check(cache.Close())
	// Output: rowcache: closed: the table was dropped
}

// The raw table reports changes in bytes, which package key can print.
func ExampleTable_Untyped() {
	cache, messages := newChat()
	defer func() { check(cache.Close()) }()

	stop, err := messages.Untyped().Observe(ctx, func(mutations []rowcache.Mutation) (end func()) {
		fmt.Println("about to change", key.Format(mutations[0].Partition))
		return func() { fmt.Println("changed") }
	})
	check(err)
	defer stop()

	check(messages.Delete(ctx, "general", 1))
	// Output:
	// about to change ("general")
	// changed
}

func Example_writeBehind() {
	db := database(chat)
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)

	messages, err := typed.OpenSQL(ctx, cache, source, "messages", typed.Options[string, int64, Message]{WriteBehind: true})
	check(err)
	check(messages.Put(ctx, "general", 3, Message{Body: "soon"})) // the cache has it
	check(cache.Flush(ctx))                                       // the database has it

	var body string
	check(db.QueryRowContext(ctx, `SELECT body FROM messages WHERE id = 3`).Scan(&body))
	fmt.Println(body)
	check(cache.Close())
	check(source.Close())
	check(db.Close())
	// Output: soon
}

func Example_warmRestart() {
	dir, err := os.MkdirTemp("", "shoal")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "cache.warm")
	cache, _ := newChat()

	file, err := os.OpenFile(path+".tmp", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	check(err)
	check(cache.Save(ctx, file))
	check(file.Sync())
	check(file.Close())
	check(os.Rename(path+".tmp", path))

	check(cache.Close())
	cache, err = rowcache.New(rowcache.Options{})
	check(err)
	messages, err := typed.Open(cache, "messages", typed.Options[string, int64, Message]{})
	check(err)

	if file, err := os.Open(path); err == nil {
		if _, err := cache.Load(ctx, file, rowcache.LoadOptions{}); err != nil {
			log.Print(err) // the cache works, but is colder
		}
		check(file.Close())
	}

	m, found, err := messages.Get(ctx, "general", 5)
	fmt.Println(m.Body, found, err)
	check(cache.Close())
	// Output: message 5 true <nil>
}

func Example_memory() {
	cache, err := rowcache.New(rowcache.Options{Memory: 512 << 20})
	check(err)

	fmt.Println(cache.Stats().Memory>>20, "MiB")
	check(cache.Close())
	// Output: 512 MiB
}

func Example_valueTypes() {
	type Profile struct {
		Name    string
		Tags    []string
		Manager *Profile
	}
	profiles, err := typed.NewMap(typed.MapOptions[string, Profile]{})
	check(err)
	check(profiles.Put(ctx, "ada", Profile{Name: "Ada", Tags: []string{"admin"}}))

	fmt.Println(profiles.Get(ctx, "ada"))
	check(profiles.Close())
	// Output: {Ada [admin] <nil>} true <nil>
}
