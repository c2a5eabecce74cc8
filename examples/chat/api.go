package main

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"time"

	"github.com/shoal/shoal/rowcache"
)

const requestTimeout = 30 * time.Second

type api struct {
	*store
	log *slog.Logger
}

func newHandler(s *store, log *slog.Logger) http.Handler {
	a := api{s, log}
	mux := http.NewServeMux()
	mux.Handle("POST /channels/{channel}/messages", endpoint(a, http.StatusCreated, a.postMessage))
	mux.Handle("GET /channels/{channel}/messages", endpoint(a, http.StatusOK, a.getMessages))
	mux.Handle("GET /overview", endpoint(a, http.StatusOK, a.getOverview))
	mux.Handle("PUT /channels/{channel}/readers/{reader}", endpoint(a, http.StatusOK, a.putBookmark))
	mux.Handle("GET /channels/{channel}/readers/{reader}", endpoint(a, http.StatusOK, a.getUnread))
	mountDebug(mux, s)
	return http.NewCrossOriginProtection().Handler(mux) // or any web page could post to loopback
}

func (a api) postMessage(ctx context.Context, in *input) (message, error) {
	draft := decodeBody[struct{ Author, Body string }](in)
	channel, author, body := in.pathName("channel"), in.name("author", draft.Author), in.text("body", draft.Body)
	if in.err != nil {
		return message{}, in.err
	}
	return a.post(ctx, channel, author, body)
}

func (a api) getMessages(ctx context.Context, in *input) (page, error) {
	channel, before, limit := in.pathName("channel"), in.number("before", 0, math.MaxInt64), in.limit()
	if in.err != nil {
		return page{}, in.err
	}
	return a.history(ctx, nil, channel, before, limit)
}

func (a api) getOverview(ctx context.Context, in *input) (map[string]page, error) {
	channels, limit := in.channels(), in.limit()
	if in.err != nil {
		return nil, in.err
	}
	return a.overview(ctx, channels, limit)
}

type unread struct {
	Count int `json:"unread"`
}

func (a api) putBookmark(ctx context.Context, in *input) (unread, error) {
	bookmark := decodeBody[struct {
		LastRead *int64 `json:"last_read"`
	}](in)
	reader, channel := in.pathName("reader"), in.pathName("channel")
	if bookmark.LastRead == nil || *bookmark.LastRead < 0 {
		in.refuse(http.StatusBadRequest, "last_read must be the ID of a message, or 0")
	}
	if in.err != nil {
		return unread{}, in.err
	}
	if err := a.bookmarks.Put(ctx, reader, channel, *bookmark.LastRead); err != nil {
		return unread{}, err
	}
	return a.getUnread(ctx, in)
}

func (a api) getUnread(ctx context.Context, in *input) (unread, error) {
	m := membership{in.pathName("reader"), in.pathName("channel")}
	if in.err != nil {
		return unread{}, in.err
	}
	count, err := a.unread.Get(ctx, m)
	return unread{count}, err
}

// endpoint serves the result of f, or its error, as JSON.
func endpoint[T any](a api, status int, f func(context.Context, *input) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		var result T
		var err error
		in := newInput(w, r)
		if in.query.Has("sync") {
			err = a.sync(ctx)
		}
		if err == nil {
			result, err = f(ctx, in)
		}
		if err != nil {
			failure := a.explain(r, err)
			reply(w, failure.status, failure)
			return
		}
		reply(w, status, result)
	}
}

// explain keeps what the database said from the client, and logs it.
func (a api) explain(r *http.Request, err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	if r.Context().Err() == nil {
		a.log.Error("a request failed", "route", r.Pattern, "error", err)
	}
	if errors.Is(err, rowcache.ErrSnapshotTooOld) || errors.Is(err, context.DeadlineExceeded) {
		return &failure{http.StatusServiceUnavailable, "the service is too busy; try again"}
	}
	return &failure{http.StatusInternalServerError, "the request failed; the service's log says why"}
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	encoded, err := json.Marshal(body)
	if err != nil { // plain SQL can store a time that JSON cannot hold
		reply(w, http.StatusInternalServerError, failure{Reason: err.Error()})
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(encoded, '\n')) // it fails only if the client has gone
}
