package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

// userMaps hold the users' versions. Each has another type of key, which has its own bytes in a message.
type userMaps [3]userMap

func (m *userMaps) of(id int64) userMap { return m[id%int64(len(m))] }

type userMap struct {
	get        func(ctx context.Context, id int64) (version int64, found bool, err error)
	put        func(ctx context.Context, id, version int64) error
	invalidate func(ctx context.Context, id int64) error
}

type account struct {
	Tenant string
	ID     int64
}

func (in *instance) openUsers(plane rowcache.Backplane) (m userMaps, _ error) {
	var errs [len(m)]error
	m[0], errs[0] = openUserMap(in, plane, "users by id", func(id int64) int64 { return id })
	m[1], errs[1] = openUserMap(in, plane, "users by name", func(id int64) string { return fmt.Sprint("user:", id) })
	m[2], errs[2] = openUserMap(in, plane, "users by account", func(id int64) account { return account{fmt.Sprint("tenant ", id%2), id} })
	return m, errors.Join(errs[:]...)
}

func openUserMap[K comparable](in *instance, plane rowcache.Backplane, name string, key func(id int64) K) (userMap, error) {
	ids := map[K]int64{}
	for id := range rows {
		ids[key(id)] = id
	}
	m, err := typed.NewMap(typed.MapOptions[K, int64]{
		Cache: in.cache, Name: name, Backplane: plane, TTL: lifetime,
		Load: func(ctx context.Context, k K) (int64, error) {
			defer sometimesDelay()
			return in.db.userVersion(ctx, ids[k])
		},
	})
	return userMap{
		get:        func(ctx context.Context, id int64) (int64, bool, error) { return m.Get(ctx, key(id)) },
		put:        func(ctx context.Context, id, version int64) error { return m.Put(ctx, key(id), version) },
		invalidate: func(ctx context.Context, id int64) error { return m.Invalidate(ctx, key(id)) },
	}, err
}
