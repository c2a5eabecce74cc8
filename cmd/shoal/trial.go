package main

import (
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// A trial is the run without the cache, the run with it, and the check.
type trial struct {
	db        database
	cache     *rowcache.Cache
	path      *sqltable.Path // nil for the primary key
	keys      *keyspace
	progress  *progress
	intercept func(store) store

	// Each run warms up for 1 beat and is measured for 4; the check takes 2.
	beat time.Duration

	report *report
}

const (
	warmBeats, measureBeats, checkBeats = 1, 4, 2

	finalRounds   = 100
	finalPatience = 5 * time.Second // with very large rows, the rounds would take minutes
)

func runTrial(ctx context.Context, cfg config, p *progress, intercept func(store) store) (_ *report, err error) {
	// First, so that a budget it refuses costs no wait.
	cache, err := rowcache.New(rowcache.Options{Memory: cfg.memory, Policy: cfg.policy})
	if err != nil {
		return nil, fmt.Errorf("--memory: %w", err)
	}
	defer closing(&err, cache.Close)
	db, err := openDatabase(ctx, cfg, p)
	if err != nil {
		return nil, err
	}
	defer closing(&err, db.close)

	t := &trial{
		db: db, cache: cache, progress: p, intercept: intercept,
		beat: cfg.duration / (2*(warmBeats+measureBeats) + checkBeats),
	}
	err = t.run(ctx, cfg)
	changed := db.changed(ctx)
	switch {
	case err != nil && changed && !db.info().shared:
		return nil, changedError(db.info().name, false)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", db.info().name, err)
	}
	t.report.Check.conclude(changed)
	return t.report, nil
}

func (t *trial) run(ctx context.Context, cfg config) (err error) {
	survey, err := t.survey(ctx, cfg.path)
	if err != nil {
		return err
	}
	plan, others := survey.Own, survey.Paths
	if cfg.path.given() {
		plan, others = survey.Paths[0], nil
		t.path = &plan.Path
	}
	if t.keys, err = t.db.keyspace(ctx, t.path, t.progress); err != nil {
		return err
	}
	t.report = newReport(cfg, t.db.info(), t.keys)
	t.report.Path = newPathReport(plan)
	for _, other := range others {
		t.report.OtherPaths = append(t.report.OtherPaths, newPathReport(other))
	}
	if err := t.uncached(ctx); err != nil {
		return fmt.Errorf("without the cache: %w", err)
	}
	if err := t.cached(ctx); err != nil {
		return fmt.Errorf("with the cache: %w", err)
	}
	return nil
}

func (t *trial) survey(ctx context.Context, flags pathFlags) (_ survey.Survey, err error) {
	conn, err := connect(ctx, t.db)
	if err != nil {
		return survey.Survey{}, err
	}
	defer closing(&err, conn.close)
	return surveyTable(ctx, conn, t.db.info().table, flags)
}

func (t *trial) uncached(ctx context.Context) (err error) {
	conn, err := connect(ctx, t.db)
	if err != nil {
		return err
	}
	defer closing(&err, conn.close)
	name, err := conn.serve(ctx, t.report.Table, t.path)
	if err != nil {
		return err
	}
	l := load{t.keys, newDirectStore(conn.Source, name), t.progress}
	if err := t.warm(ctx, l, "Warming up without the cache"); err != nil {
		return err
	}
	t.progress.step("Measuring without the cache")
	measured, err := l.run(ctx, measuring, measureBeats*t.beat)
	if err != nil {
		return err
	}
	t.report.Uncached = measured.report()
	return nil
}

func (t *trial) cached(ctx context.Context) (err error) {
	conn, err := connect(ctx, t.db)
	if err != nil {
		return err
	}
	defer closing(&err, conn.close)
	defer closing(&err, t.cache.Close) // before its source
	name, err := conn.serve(ctx, t.report.Table, t.path)
	if err != nil {
		return err
	}
	table, err := t.cache.OpenTable(name, rowcache.TableOptions{Source: conn.Source})
	if err != nil {
		return err
	}
	l := load{t.keys, cachedStore{t.cache, table}, t.progress}
	if t.intercept != nil {
		l.store = t.intercept(l.store)
	}
	if err := t.warm(ctx, l, "Warming up with the cache"); err != nil {
		return err
	}
	t.progress.step("Measuring with the cache")
	before := t.cache.Stats()
	measured, err := l.run(ctx, measuring, measureBeats*t.beat)
	if err != nil {
		return err
	}
	t.report.Cached = measured.report()
	t.report.Cache = newCacheReport(before, t.cache.Stats(), measured.sourceReads)
	return t.check(ctx, l, directReader{conn.Source, name})
}

func (t *trial) warm(ctx context.Context, l load, title string) error {
	t.progress.step(title)
	runtime.GC() // so that no run pays for the garbage of what came before
	_, err := l.run(ctx, warming, warmBeats*t.beat)
	return err
}

// check has a load of its own, since its reads and gates would skew the figures.
func (t *trial) check(ctx context.Context, l load, database directReader) error {
	gated := &gatedStore{store: l.store}
	l.store = gated
	c := &checker{cache: gated, database: database, mix: newMix(t.keys, checking, streams-1)}
	t.progress.step("Checking answers under load")
	if _, err := l.run(ctx, checking, checkBeats*t.beat, c.round); err != nil {
		return err
	}
	c.result.UnderLoad = c.result.Compared

	t.progress.step("Checking answers at rest")
	c.mix = newMix(t.keys, finalCheck, streams-1)
	deadline := time.Now().Add(finalPatience)
	for i := 0; i < finalRounds && time.Now().Before(deadline); i++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := c.round(context.WithoutCancel(ctx)); err != nil {
			return err
		}
		t.progress.advance(float64(i+1) / finalRounds)
	}
	t.report.Check = c.result
	return nil
}
