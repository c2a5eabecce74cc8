package typed_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/shoal/shoal/rowcache/typed"
)

type User struct {
	Name  string
	Admin bool
}

var userTable = map[int64]User{1: {"ada", true}, 2: {"grace", false}, 3: {"alan", false}}

func loadUser(_ context.Context, id int64) (User, error) {
	if user, ok := userTable[id]; ok {
		return user, nil
	}
	return User{}, typed.ErrNotFound
}

func loadUsers(_ context.Context, ids []int64) (map[int64]User, error) {
	fmt.Println("loading", ids)
	users := map[int64]User{}
	for _, id := range ids {
		if user, ok := userTable[id]; ok {
			users[id] = user
		}
	}
	return users, nil
}

func ExampleMap() {
	users, err := typed.NewMap(typed.MapOptions[int64, User]{Load: loadUser})
	check(err)
	user, found, err := users.Get(ctx, 1)

	fmt.Println(user, found, err)
	fmt.Println(users.Get(ctx, 9))
	check(users.Close())
	// Output:
	// {ada true} true <nil>
	// { false} false <nil>
}

func ExampleMap_GetMany() {
	users, err := typed.NewMap(typed.MapOptions[int64, User]{
		Memory:       256 << 20,
		LoadMany:     loadUsers,
		TTL:          time.Hour,
		RefreshAfter: 50 * time.Minute,
	})
	check(err)
	byID, err := users.GetMany(ctx, []int64{1, 2, 9})
	check(err)

	fmt.Println(byID)
	fmt.Println(users.GetMany(ctx, []int64{2, 3, 9}))
	check(users.Close())
	// Output:
	// loading [1 2 9]
	// map[1:{ada true} 2:{grace false}]
	// loading [3]
	// map[2:{grace false} 3:{alan false}] <nil>
}

func ExampleMap_Invalidate() {
	users, err := typed.NewMap(typed.MapOptions[int64, User]{Load: loadUser})
	check(err)
	check(users.Put(ctx, 1, User{Name: "outdated"}))

	check(users.Invalidate(ctx, 1))

	fmt.Println(users.Get(ctx, 1))
	check(users.Close())
	// Output: {ada true} true <nil>
}

func ExampleEviction() {
	gone := make(chan string, 1)
	sessions, err := typed.NewMap(typed.MapOptions[string, []byte]{
		OnEvict: func(e typed.Eviction[string, struct{}, []byte]) { gone <- fmt.Sprintln(e.Partition, e.Expired) },
	})
	check(err)
	check(sessions.PutFor(ctx, "token", []byte("ada"), time.Millisecond))

	fmt.Print(<-gone)
	check(sessions.Close())
	// Output: token true
}

// pointCodec stores a point in four bytes.
type pointCodec struct{}

func (pointCodec) Append(dst []byte, p *[2]int16) ([]byte, error) {
	return binary.Append(dst, binary.BigEndian, p[:])
}

func (pointCodec) Decode(data []byte, p *[2]int16) error {
	_, err := binary.Decode(data, binary.BigEndian, p[:])
	return err
}

func ExampleCodec() {
	points, err := typed.NewMap(typed.MapOptions[string, [2]int16]{Codec: pointCodec{}})
	check(err)
	check(points.Put(ctx, "home", [2]int16{3, -4}))
	fmt.Println(points.Get(ctx, "home"))
	check(points.Close())
	// Output: [3 -4] true <nil>
}
