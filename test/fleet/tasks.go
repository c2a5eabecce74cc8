package main

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/harness"
)

type none = struct{}

type task struct {
	ID, Replaces, Version int64
	Slot                  int
	Name, Status, Body    string
	Project               sql.Null[int64]
	TouchedAt             sql.NullTime
}

func (t task) String() string {
	return fmt.Sprintf("{%s: id %d, version %d, %s in project %v}", t.Name, t.ID, t.Version, t.Status, t.Project)
}

// A position is a task's place among those of its project.
type position struct {
	TouchedAt sql.NullTime
	ID        int64
}

// taskPaths are three access paths over one table.
type taskPaths struct {
	byID   *typed.Table[int64, none, task]
	byName *typed.Table[string, none, task]
	open   *typed.Table[int64, position, task] // by project
}

func openTasks(ctx context.Context, cache *rowcache.Cache, source *sqlsource.Source) (p taskPaths, err error) {
	if p.byID, err = typed.OpenSQL(ctx, cache, source, "tasks", typed.Options[int64, none, task]{}); err != nil {
		return p, err
	}
	if p.byName, err = typed.OpenPath[string, none](ctx, p.byID, typed.Path{Partition: []string{"name"}}); err != nil {
		return p, err
	}
	p.open, err = typed.OpenPath[int64, position](ctx, p.byID, typed.Path{
		Partition: []string{"project"}, Key: []string{"touched_at"}, ByteOrder: true, Where: []typed.Condition{typed.Equals("status", "open")},
	})
	return p, err
}

func namesOf(slot int) []string { return []string{fmt.Sprint(slot, "a"), fmt.Sprint(slot, "b")} }

// A teamView is a team's tasks as one snapshot has them through each path.
type teamView struct {
	byName, byID []task
	replaced     []task // what their earlier ids still find
	latest       [projects][]task
}

func (p taskPaths) readTeam(ctx context.Context, s *rowcache.Snapshot, team int) (v teamView, err error) {
	collect := func(into *[]task) func(task, bool, error) {
		return func(t task, found bool, failure error) {
			err = cmp.Or(err, failure)
			if found {
				*into = append(*into, t)
			}
		}
	}
	for slot := team * slots; slot < (team+1)*slots && err == nil; slot++ {
		for _, name := range namesOf(slot) {
			collect(&v.byName)(p.byName.At(s).Get(ctx, name, none{}))
		}
	}
	for i := 0; i < len(v.byName) && err == nil; i++ {
		collect(&v.byID)(p.byID.At(s).Get(ctx, v.byName[i].ID, none{}))
		collect(&v.replaced)(p.byID.At(s).Get(ctx, v.byName[i].Replaces, none{}))
	}
	for i := 0; i < projects && err == nil; i++ {
		for row, err := range p.open.At(s).Scan(ctx, int64(team*projects+i), typed.Range[position]{Reverse: true, Limit: latestTasks}) {
			collect(&v.latest[i])(row.Value, true, err)
		}
	}
	return v, err
}

// agrees reports whether each slot has one task, and every path has just what follows from those.
func (v teamView) agrees(team int) bool {
	for i := range projects {
		want := slices.DeleteFunc(slices.Clone(v.byName), func(t task) bool {
			return t.Status != "open" || !t.Project.Valid || t.Project.V != int64(team*projects+i)
		})
		slices.SortFunc(want, func(a, b task) int {
			return cmp.Or(b.TouchedAt.Time.Compare(a.TouchedAt.Time), cmp.Compare(b.ID, a.ID))
		})
		if !slices.Equal(v.latest[i], want[:min(len(want), latestTasks)]) {
			return false
		}
	}
	for i, t := range v.byName {
		if t.Slot != team*slots+i {
			return false
		}
	}
	return len(v.byName) == slots && slices.Equal(v.byID, v.byName) && len(v.replaced) == 0
}

// checkTeam returns the sum of the versions of a team's tasks.
func (in *instance) checkTeam(ctx context.Context, team int) (version int64, err error) {
	var v teamView
	err = in.cache.View(ctx, func(s *rowcache.Snapshot) error {
		v, err = in.tasks.readTeam(ctx, s, team)
		return err
	})
	if err != nil {
		return 0, err
	}
	in.judge(agreeingPaths, v.agrees(team), "team %d has by name %v, by id %v, by old ids %v and by project %v", team, v.byName, v.byID, v.replaced, v.latest)
	for _, t := range v.byName {
		version += t.Version
	}
	return version, nil
}

func (in *instance) checkTeamSnapshot(ctx context.Context) error {
	_, err := in.checkTeam(ctx, pick(teams))
	return err
}

func (in *instance) checkTeamAfterSync(ctx context.Context) error {
	team := pick(teams)
	committed, err := in.selectAndSync(ctx, "SELECT sum(version) FROM tasks WHERE slot BETWEEN $1 AND $2", team*slots, (team+1)*slots-1)
	if err != nil {
		return err
	}
	version, err := in.checkTeam(ctx, team)
	if err == nil {
		in.judge(freshRead, version >= committed, "team %d is at version %d, after %d", team, version, committed)
	}
	return err
}

// checkTaskForward holds a task to the newest that any earlier read of the same name showed.
func (in *instance) checkTaskForward(ctx context.Context) error {
	slot := pick(teams)*slots + rand.N(slots)
	which := rand.N(2)
	newest := &in.versions[slot][which]
	before := newest.Load()
	t, found, err := in.tasks.byName.Get(ctx, namesOf(slot)[which], none{})
	if found {
		in.judge(forwardOnly, t.Version >= before, "task %v, after version %d", t, before)
		harness.Raise(newest, t.Version)
	}
	return err
}

// checkOwnTask moves a task through one path, and looks for it in another.
func (in *instance) checkOwnTask(ctx context.Context) error {
	team := teams + in.id - 1
	t, found, err := in.tasks.byName.Get(ctx, namesOf(team*slots + rand.N(slots))[0], none{})
	if err != nil {
		return err
	}
	if !found {
		in.judge(ownWrite, false, "a task of team %d is gone", team)
		return nil
	}
	t.Version++
	t.Project.V = int64(team*projects + rand.N(projects))
	if err := in.tasks.byID.Put(ctx, t.ID, none{}, t); err != nil {
		time.Sleep(time.Second) // it may yet commit, after the next
		return err
	}
	for project := int64(team * projects); project < int64((team+1)*projects); project++ {
		got, found, err := in.tasks.open.Get(ctx, project, position{ID: t.ID})
		if err != nil {
			return err
		}
		in.judge(ownWrite, found == (project == t.Project.V) && (!found || got == t), "wrote %v, and project %d has %v", t, project, got)
	}
	return nil
}
