// Package sqlite is SQLite's [sqltable.Dialect].
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"sync/atomic"

	"github.com/shoal/shoal/internal/sqltable"
)

type dialect struct {
	*locks
	syntax
	triggers atomic.Pointer[triggerGraph] // the latest that was read
}

// Open checks the file and the driver.
func Open(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
	locks, err := newLocks(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("cannot read the database as SQLite: %w", err)
	}
	d := &dialect{locks: locks}
	err = retryBusy(ctx, func() error { return db.QueryRowContext(ctx, "SELECT lower('AÄΣ') = 'aÄΣ'").Scan(&d.asciiLower) })
	if err != nil {
		return nil, err
	}
	return d, checkDriver(ctx, db)
}

func (*dialect) Statements(db *sql.DB) *sqltable.Statements { return sqltable.NewStatements(db) }

// functionFailure matches what SQLite's functions say of a value, in an index, a check, a generated
// column or a trigger. Their result code is the generic one, which a missing table has too.
var functionFailure = regexp.MustCompile(`malformed JSON|JSON cannot hold|JSON path|integer overflow`)

// Refuses reads the result code from a method or a field, as drivers differ.
func (*dialect) Refuses(err error) bool {
	const generic, tooBig, constraint, mismatch = 1, 18, 19, 20 // see https://www.sqlite.org/rescode.html
	for ; err != nil; err = errors.Unwrap(err) {
		v := reflect.ValueOf(err)
		var code reflect.Value
		if method := v.MethodByName("Code"); method.IsValid() && method.Type().NumIn() == 0 && method.Type().NumOut() == 1 {
			code = method.Call(nil)[0]
		} else if v.Kind() == reflect.Struct {
			code = v.FieldByName("Code")
		}
		if strings.Contains(reflect.Indirect(v).Type().PkgPath(), "sqlite") && (code.CanInt() || code.CanUint()) {
			primary := code.Convert(reflect.TypeFor[int64]()).Int() & 0xFF
			return primary == tooBig || primary == constraint || primary == mismatch ||
				primary == generic && functionFailure.MatchString(err.Error())
		}
	}
	return false
}
