package sqlsource

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A refusedError is also a [rowcache.ErrRefused].
type refusedError struct{ error }

func (e refusedError) Unwrap() error        { return e.error }
func (e refusedError) Is(target error) bool { return target == rowcache.ErrRefused }

// markRefused marks the error of a write that is the fault of its rows, so that write-behind gives
// it up. A missing table or privilege is none: it fails all writes, and an operator can mend it.
func markRefused(err error) error {
	if err != nil && (postgresRefuses(err) || sqliteRefuses(err) || errors.Is(err, rowcache.ErrReadOnly)) {
		return refusedError{err}
	}
	return err
}

// refusingStates are classes and codes from https://www.postgresql.org/docs/current/errcodes-appendix.html:
// a bad value, a violated constraint, a view's check option, a value too large for an index, a value for
// a generated column, and an exception or assertion of a trigger.
var refusingStates = []string{"22", "23", "44", "54", "428C9", "P0"}

func postgresRefuses(err error) bool {
	state := sqlState(err)
	return slices.ContainsFunc(refusingStates, func(prefix string) bool { return strings.HasPrefix(state, prefix) })
}

// sqliteRefuses reads the result code from a method or a field, as drivers differ.
func sqliteRefuses(err error) bool {
	const tooBig, constraint, mismatch = 18, 19, 20 // see https://www.sqlite.org/rescode.html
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
			return primary == tooBig || primary == constraint || primary == mismatch
		}
	}
	return false
}
