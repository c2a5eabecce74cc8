package typed_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

func ExampleMapOptions() {
	users, err := typed.NewMap(typed.MapOptions[int64, User]{
		Load:         loadUser,
		TTL:          10 * time.Minute,
		NotFoundTTL:  5 * time.Second,
		TTLJitter:    0.1,
		RefreshAfter: time.Minute,
		StaleIfError: time.Hour,
	})
	check(err)

	check(users.Refresh(ctx, 1))
	left, found, err := users.TimeLeft(1)
	fmt.Println(8*time.Minute < left && left <= 10*time.Minute, found, err)
	check(users.Close())
	// Output: true true <nil>
}

type Token struct {
	Secret  string
	Expires time.Time
}

func ExampleMap_GetOrLoad() {
	fetchToken := func(_ context.Context, tenant string) (Token, error) {
		return Token{Secret: "for " + tenant, Expires: time.Now().Add(time.Hour)}, nil
	}

	tokens, err := typed.NewMap(typed.MapOptions[string, Token]{
		TTLOf: func(_ string, t Token) time.Duration { return time.Until(t.Expires) },
	})
	check(err)
	token, found, err := tokens.GetOrLoad(ctx, "acme", fetchToken)

	fmt.Println(token.Secret, found, err)
	check(tokens.Close())
	// Output: for acme true <nil>
}

func ExampleMap_Get_stale() {
	users, err := typed.NewMap(typed.MapOptions[int64, User]{
		Load:         func(context.Context, int64) (User, error) { return User{}, errors.New("the database is down") },
		StaleIfError: time.Hour,
	})
	check(err)
	check(users.PutFor(ctx, 1, User{Name: "ada"}, time.Millisecond))
	time.Sleep(20 * time.Millisecond)

	tracked := rowcache.TrackStale(ctx, func(cause error) { fmt.Println("stale:", cause) })
	user, found, err := users.Get(tracked, 1)

	fmt.Println(user.Name, found, err)
	check(users.Close())
	// Output:
	// stale: rowcache: read table "map": the database is down
	// ada true <nil>
}
