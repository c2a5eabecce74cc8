package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxRequestBytes = 32 << 10
	maxTextBytes    = 4000
	maxChannels     = 20
	defaultLimit    = 50
	maxLimit        = 200
)

var validName = regexp.MustCompile(`^[a-z0-9_-]{1,64}$`)

// A failure is an error as the client gets it.
type failure struct {
	status int
	Reason string `json:"error"`
}

func (f *failure) Error() string { return f.Reason }

// An input reads the parts of a request, and keeps the first thing wrong with them in err.
type input struct {
	request *http.Request
	query   url.Values
	body    io.Reader
	err     error
}

func newInput(w http.ResponseWriter, r *http.Request) *input {
	query, err := url.ParseQuery(r.URL.RawQuery)
	in := &input{request: r, query: query, body: http.MaxBytesReader(w, r.Body, maxRequestBytes)}
	if err != nil {
		in.refuse(http.StatusBadRequest, "the query string is malformed: %v", err)
	}
	return in
}

func (in *input) refuse(status int, format string, args ...any) {
	if in.err == nil {
		in.err = &failure{status, fmt.Sprintf(format, args...)}
	}
}

func (in *input) name(what, name string) string {
	if !validName.MatchString(name) {
		in.refuse(http.StatusBadRequest, "%s must be 1 to 64 of a-z, 0-9, _ and -", what)
	}
	return name
}

func (in *input) pathName(what string) string { return in.name(what, in.request.PathValue(what)) }

func (in *input) text(what, text string) string {
	if text == "" || len(text) > maxTextBytes || strings.ContainsRune(text, 0) { // PostgreSQL's text has no NUL
		in.refuse(http.StatusBadRequest, "%s must be 1 to %d bytes, with no NUL", what, maxTextBytes)
	}
	return text
}

func (in *input) number(what string, absent, most int64) int64 {
	if !in.query.Has(what) {
		return absent
	}
	n, err := strconv.ParseInt(in.query.Get(what), 10, 64)
	if err != nil || n < 1 || n > most {
		in.refuse(http.StatusBadRequest, "%s must be a number from 1 to %d", what, most)
	}
	return n
}

func (in *input) limit() int { return int(in.number("limit", defaultLimit, maxLimit)) }

func (in *input) channels() []string {
	channels := in.query["channel"]
	if len(channels) == 0 || len(channels) > maxChannels {
		in.refuse(http.StatusBadRequest, "name 1 to %d channels, as in ?channel=general&channel=random", maxChannels)
	}
	for _, channel := range channels {
		in.name("channel", channel)
	}
	return channels
}

func decodeBody[T any](in *input) (v T) {
	data, err := io.ReadAll(in.body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		in.refuse(http.StatusRequestEntityTooLarge, "the request is over %d bytes", maxRequestBytes)
	}
	if err != nil || !utf8.Valid(data) || !json.Valid(data) {
		in.refuse(http.StatusBadRequest, "the request must be one JSON object, in UTF-8")
		return v
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&v)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		in.refuse(http.StatusBadRequest, "%s cannot be a JSON %s", cmp.Or(strings.ToLower(wrong.Field), "the request"), wrong.Value)
	} else if err != nil {
		in.refuse(http.StatusBadRequest, "%v", err)
	}
	return v
}
