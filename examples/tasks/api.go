package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

type project struct {
	Name string `json:"name"`
	Open int64  `json:"open"`
	Done int64  `json:"done"`
}

type task struct {
	ID      int64  `json:"id"`
	Project string `json:"project"`
	Title   string `json:"title"`
	Done    bool   `json:"done"`
}

const (
	listProjects = `
		SELECT p.name, count(t.id) FILTER (WHERE NOT t.done), count(t.id) FILTER (WHERE t.done)
		FROM projects p LEFT JOIN tasks t ON t.project_id = p.id
		WHERE p.owner = $1 GROUP BY p.name ORDER BY p.name`
	findTasks = `
		SELECT t.id, p.name, t.title, t.done
		FROM tasks t JOIN projects p ON p.id = t.project_id
		WHERE p.owner = $1 AND strpos(lower(t.title), lower($2)) > 0
		ORDER BY t.done, t.id DESC LIMIT 50`
	addTask = `
		WITH p AS (INSERT INTO projects (owner, name) VALUES ($1, $2) ON CONFLICT (owner, name) DO UPDATE SET name = $2 RETURNING id)
		INSERT INTO tasks (project_id, title) SELECT id, $3 FROM p RETURNING id, $2, title, done`
	finishTask = `
		UPDATE tasks t SET done = true FROM projects p
		WHERE p.id = t.project_id AND p.owner = $1 AND t.id = $2 RETURNING t.id, p.name, t.title, t.done`
)

func routes(pool *pgxpool.Pool) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /{owner}/projects", handler[[]project](func(r *http.Request) ([]project, error) {
		return query[project](r, pool, listProjects)
	}))
	mux.Handle("GET /{owner}/tasks", handler[[]task](func(r *http.Request) ([]task, error) {
		return query[task](r, pool, findTasks, r.FormValue("q"))
	}))
	mux.Handle("POST /{owner}/tasks", handler[task](func(r *http.Request) (task, error) {
		project, title := r.FormValue("project"), r.FormValue("title")
		if project == "" || title == "" {
			return task{}, fmt.Errorf("%w: a task needs a project and a title", errBadRequest)
		}
		return one(query[task](r, pool, addTask, project, title))
	}))
	mux.Handle("POST /{owner}/tasks/{id}/done", handler[task](func(r *http.Request) (task, error) {
		id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
		if err != nil {
			return task{}, errNoTask
		}
		return one(query[task](r, pool, finishTask, id))
	}))
	return mux
}

var (
	errBadRequest = errors.New("bad request")
	errNoTask     = errors.New("no such task")
)

const maxText = 200

// query passes the owner as $1.
func query[T any](r *http.Request, pool *pgxpool.Pool, sql string, args ...any) ([]T, error) {
	args = append([]any{r.PathValue("owner")}, args...)
	for _, arg := range args {
		if text, _ := arg.(string); len(text) > maxText || !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return nil, fmt.Errorf("%w: a text must be UTF-8 of at most %d bytes, with no NUL", errBadRequest, maxText)
		}
	}
	rows, _ := pool.Query(r.Context(), sql, args...) // CollectRows returns the error
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

func one(tasks []task, err error) (task, error) {
	switch {
	case err != nil:
		return task{}, err
	case len(tasks) == 0:
		return task{}, errNoTask
	}
	return tasks[0], nil
}

// A handler answers with JSON.
type handler[T any] func(*http.Request) (T, error)

func (h handler[T]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	answer, err := h(r)
	switch {
	case errors.Is(err, errBadRequest):
		http.Error(w, err.Error(), http.StatusBadRequest)
	case errors.Is(err, errNoTask):
		http.Error(w, err.Error(), http.StatusNotFound)
	case err != nil:
		slog.Error("a request has failed", "route", r.Pattern, "error", err)
		http.Error(w, "the database has failed", http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(answer) // fails only if the client has left
	}
}
