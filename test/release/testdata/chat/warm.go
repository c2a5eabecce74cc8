package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/shoal/shoal/rowcache"
)

// A warming carries the cache's hot ranges from one run to the next. The file has no
// values: they are read from the database again, so none can be stale.
type warming struct {
	cache  *rowcache.Cache
	path   string
	log    *slog.Logger
	cancel context.CancelFunc
	loaded chan error
}

// startWarming loads the file in the background. A bad one only leaves the cache colder.
func startWarming(cache *rowcache.Cache, path string, log *slog.Logger) *warming {
	ctx, cancel := context.WithCancel(context.Background())
	w := &warming{cache, path, log, cancel, make(chan error, 1)}
	go func() {
		loaded, err := w.load(ctx)
		switch {
		case err == nil:
			log.Info("warmed the cache", "file", path, "ranges", loaded.Ranges, "skipped", loaded.Skipped)
		case errors.Is(err, fs.ErrNotExist):
			log.Info("starting cold", "file", path)
		case !errors.Is(err, context.Canceled):
			log.Warn("ignoring the saved cache", "file", path, "error", err)
		}
		w.loaded <- err
	}()
	return w
}

func (w *warming) load(ctx context.Context) (rowcache.Loaded, error) {
	f, err := os.Open(w.path)
	if err != nil {
		return rowcache.Loaded{}, err
	}
	loaded, err := w.cache.Load(ctx, f, rowcache.LoadOptions{})
	return loaded, errors.Join(err, f.Close())
}

// stopAndSave replaces the file, unless the cache has yet to load all of it.
func (w *warming) stopAndSave() error {
	w.cancel()
	if errors.Is(<-w.loaded, context.Canceled) {
		w.log.Info("keeping the saved cache, which was still loading", "file", w.path)
		return nil
	}
	if err := w.save(); err != nil {
		return fmt.Errorf("saving the cache: %w", err)
	}
	w.log.Info("saved the cache", "file", w.path)
	return nil
}

// save leaves the old file or the new one, whenever the process dies.
func (w *warming) save() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	f, err := os.CreateTemp(filepath.Dir(w.path), filepath.Base(w.path)+".*")
	if err != nil {
		return err
	}
	if err = errors.Join(w.cache.Save(ctx, f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), w.path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
