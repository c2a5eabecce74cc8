package sqlite

import (
	"cmp"
	"errors"
	"reflect"
	"regexp"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

// See https://www.sqlite.org/rescode.html.
const (
	generic    = 1
	tooBig     = 18
	constraint = 19
	mismatch   = 20
	raised     = constraint | 7<<8
)

// knownFailure matches what SQLite's functions say of a value, in an index, a check, a generated column
// or a trigger. Their result code is the generic one, which a missing table has too. It also matches
// what ON DELETE RESTRICT raises.
var knownFailure = regexp.MustCompile(`malformed JSON|JSON cannot hold BLOB|(bad )?JSON path|integer overflow|FOREIGN KEY constraint failed`)

// explain takes the user's data out of an error, and reports whether that is the fault of a row.
// A trigger may raise any text, so only the code can tell that a message is SQLite's own.
func explain(err error) (ofRow bool, _ error) {
	code, ofDriver := resultCode(err)
	switch primary := code & 0xFF; {
	case code == raised, primary == generic && knownFailure.MatchString(ofDriver.Error()):
		cause := cmp.Or(knownFailure.FindString(ofDriver.Error()), "a trigger has raised an error")
		return true, sqltable.Reword(err, ofDriver, errors.New(cause+"; the full text is left to errors.As"))
	default:
		return primary == tooBig || primary == constraint || primary == mismatch, err
	}
}

// explainWrite makes a refusal of an error that is the fault of a row.
func explainWrite(err error) error {
	ofRow, err := explain(err)
	if ofRow {
		return sqltable.Refusef("%w", err)
	}
	return err
}

// resultCode finds the driver's error within err, and reads its extended code from a method or a
// field, as drivers differ. The code is 0 if there is none.
func resultCode(err error) (extended int64, ofDriver error) {
	for ; err != nil; err = errors.Unwrap(err) {
		v := reflect.ValueOf(err)
		for _, name := range []string{"ExtendedCode", "Code"} {
			var code reflect.Value
			if method := v.MethodByName(name); method.IsValid() && method.Type().NumIn() == 0 && method.Type().NumOut() == 1 {
				code = method.Call(nil)[0]
			} else if v.Kind() == reflect.Struct {
				code = v.FieldByName(name)
			}
			if strings.Contains(reflect.Indirect(v).Type().PkgPath(), "sqlite") && (code.CanInt() || code.CanUint()) {
				return code.Convert(reflect.TypeFor[int64]()).Int(), err
			}
		}
	}
	return 0, nil
}

// IsBusy matches SQLite's error text, because drivers share no error type.
func IsBusy(err error) bool {
	if code, _ := resultCode(err); code == raised {
		return false
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return strings.HasPrefix(strings.TrimPrefix(err.Error(), "sqlite3: "), "database is locked")
}
