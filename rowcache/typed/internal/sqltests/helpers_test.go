package sqltests

import (
	"context"
	"time"
)

var ctx = context.Background()

type none = struct{}

type (
	userID  int32
	name    string
	uuid    [16]byte
	instant time.Time
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
