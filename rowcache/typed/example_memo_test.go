package typed_test

import (
	"context"
	"fmt"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache/typed"
)

// A query of package memo reads typed tables through its Reader, and so depends on their rows.
func ExampleReader() {
	cache, messages := newChat()
	m, err := memo.New(cache, memo.Options{})
	check(err)
	preview, err := memo.Define(m, "preview", func(ctx context.Context, r *memo.Reader, channel string) (string, error) {
		for row, err := range messages.At(r).Scan(ctx, channel, typed.Range[int64]{Reverse: true, Limit: 1}) {
			return row.Value.Body, err
		}
		return "", nil
	}, memo.QueryOptions[string]{})
	check(err)

	fmt.Println(preview.Get(ctx, "general"))
	check(messages.Put(ctx, "general", 6, Message{Body: "bye"}))
	fmt.Println(preview.Get(ctx, "general"))

	check(m.Close())
	check(cache.Close())
	// Output:
	// message 5 <nil>
	// bye <nil>
}
