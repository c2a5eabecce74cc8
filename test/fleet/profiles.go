package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

// A profile's texts begin with the names of their columns, which shows a field bound to the wrong one.
type profile struct {
	ID, Region, Version int64
	Name, Email         string
}

func (p profile) wellFormed() bool {
	return strings.HasPrefix(p.Name, fmt.Sprint("name ", p.ID)) && strings.HasPrefix(p.Email, fmt.Sprint("email ", p.ID))
}

// follows reports whether p is the same as another but for its version, which is no older.
func (p profile) follows(earlier profile) bool {
	earlier.Version = max(earlier.Version, p.Version)
	return p == earlier
}

// profilePaths are two access paths over the table that is migrated.
type profilePaths struct {
	byID     *typed.Table[int64, none, profile]
	byRegion *typed.Table[int64, int64, profile]
}

func openProfiles(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source) (p profilePaths, err error) {
	if p.byID, err = typed.OpenSQL(ctx, cache, source, "profiles", typed.Options[int64, none, profile]{}); err != nil {
		return p, err
	}
	p.byRegion, err = typed.OpenPath[int64, int64](ctx, p.byID, typed.Path{Partition: []string{"region"}})
	return p, err
}

// checkProfile reads a profile while migrations come and go. One goroutine runs it.
func (in *instance) checkProfile(ctx context.Context) (err error) {
	id := int64(pick(profiles))
	var committed int64
	synced := rand.N(4) == 0
	if synced {
		if committed, err = in.selectAndSync(ctx, "SELECT version FROM profiles WHERE id = $1", id); err != nil {
			return err
		}
	}
	p, _, err := in.profiles.byID.Get(ctx, id, none{})
	if err != nil {
		return err
	}
	in.judge(migratedRows, p.wellFormed(), "profile %d is %+v", id, p)
	if synced {
		in.judge(freshRead, p.Version >= committed, "profile %+v, after version %d", p, committed)
	}
	newest := &in.profileVersions[id]
	in.judge(forwardOnly, p.Version >= *newest, "profile %+v, after version %d", p, *newest)
	*newest = max(*newest, p.Version)
	return nil
}

// checkAllProfiles compares both paths with a SELECT, while only versions change.
func (in *instance) checkAllProfiles(ctx context.Context) error {
	want, err := selectProfiles(ctx, in.db)
	if err = errors.Join(err, in.sync(ctx)); err != nil {
		return err
	}
	// These include the ids of the next table partition, so that their absence is cached.
	lookups := make([]typed.Lookup[int64, none, profile], len(want)+profiles)
	for id := range lookups {
		lookups[id].Partition = int64(id)
	}
	if err := in.profiles.byID.GetMany(ctx, lookups); err != nil {
		return err
	}
	var byID, byRegion []profile
	for _, l := range lookups {
		if l.Found {
			byID = append(byID, l.Value)
		}
	}
	for region := range int64(regions) {
		for row, err := range in.profiles.byRegion.Scan(ctx, region, typed.Range[int64]{}) {
			if err != nil {
				return err
			}
			byRegion = append(byRegion, row.Value)
		}
	}
	slices.SortFunc(byRegion, func(a, b profile) int { return int(a.ID - b.ID) })
	for path, got := range map[string][]profile{"id": byID, "region": byRegion} {
		i := 0
		for i < min(len(got), len(want)) && got[i].follows(want[i]) {
			i++
		}
		in.judge(migratedRows, i == len(got) && i == len(want), "row %d by %s is %v, and in the database %v",
			i, path, got[i:min(i+1, len(got))], want[i:min(i+1, len(want))])
	}
	return nil
}

func selectProfiles(ctx context.Context, db *sql.DB) (all []profile, err error) {
	rows, err := db.QueryContext(ctx, "SELECT id, region, version, name, email FROM profiles ORDER BY id")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	for rows.Next() {
		var p profile
		if err := rows.Scan(&p.ID, &p.Region, &p.Version, &p.Name, &p.Email); err != nil {
			return nil, err
		}
		all = append(all, p)
	}
	return all, rows.Err()
}
