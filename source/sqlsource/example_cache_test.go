package sqlsource_test

import (
	"context"
	"fmt"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

// The latest 50 messages of a channel, through the cache.
func Example_cached() {
	ctx := context.Background()
	db := database(`CREATE TABLE messages(channel TEXT, id INTEGER, body TEXT, PRIMARY KEY(channel, id));
		INSERT INTO messages VALUES ('general', 1, 'hello'), ('general', 2, 'hi')`)

	cache, err := rowcache.New(rowcache.Options{Memory: 256 << 20})
	check(err)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)
	messages, err := cache.OpenTable("messages", rowcache.TableOptions{Source: source})
	check(err)

	channel := key.Append(nil, "general")
	for row, err := range messages.Scan(ctx, channel, rowcache.Range{Reverse: true, Limit: 50}) {
		check(err)
		fmt.Println(key.Format(row.Key), key.Format(row.Value))
	}

	check(cache.Close())
	check(source.Close())
	check(db.Close())
	// Output:
	// (2) ("hi")
	// (1) ("hello")
}
