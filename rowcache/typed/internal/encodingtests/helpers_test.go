package encodingtests

import "context"

var ctx = context.Background()

type none = struct{}
