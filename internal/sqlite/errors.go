package sqlite

import (
	"errors"
	"reflect"
	"regexp"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

var (
	// functionFailure matches what SQLite's functions say of a value, in an index, a check, a generated
	// column or a trigger. Their result code is the generic one, which a missing table has too.
	functionFailure = regexp.MustCompile(`malformed JSON|JSON cannot hold|JSON path|integer overflow`)
	// quotesNoValue leaves out a bad JSON path, and what a trigger raises.
	quotesNoValue = regexp.MustCompile(`(UNIQUE|CHECK|NULL|KEY) constraint failed|cannot store \w+ value in|datatype mismatch|blob too big|` +
		`malformed JSON|JSON cannot hold|integer overflow`)
)

// explain makes a refusal of the error of a write if that is the fault of its rows, and takes their data out of it.
func explain(err error) error {
	const generic, tooBig, constraint, mismatch = 1, 18, 19, 20 // see https://www.sqlite.org/rescode.html
	code, ofDriver := resultCode(err)
	switch {
	case code != tooBig && code != constraint && code != mismatch && (code != generic || !functionFailure.MatchString(ofDriver.Error())):
		return err
	case !quotesNoValue.MatchString(ofDriver.Error()):
		err = sqltable.Reword(err, ofDriver, errors.New("a trigger or function has raised an error, whose text is left to errors.As"))
	}
	return sqltable.Refusef("%w", err)
}

// resultCode finds the driver's error within err, and reads its primary code from a method or a
// field, as drivers differ. The code is 0 if there is none.
func resultCode(err error) (primary int64, ofDriver error) {
	for ; err != nil; err = errors.Unwrap(err) {
		v := reflect.ValueOf(err)
		var code reflect.Value
		if method := v.MethodByName("Code"); method.IsValid() && method.Type().NumIn() == 0 && method.Type().NumOut() == 1 {
			code = method.Call(nil)[0]
		} else if v.Kind() == reflect.Struct {
			code = v.FieldByName("Code")
		}
		if strings.Contains(reflect.Indirect(v).Type().PkgPath(), "sqlite") && (code.CanInt() || code.CanUint()) {
			return code.Convert(reflect.TypeFor[int64]()).Int() & 0xFF, err
		}
	}
	return 0, nil
}

// IsBusy matches SQLite's error text, because drivers share no error type.
func IsBusy(err error) bool {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return strings.HasPrefix(strings.TrimPrefix(err.Error(), "sqlite3: "), "database is locked")
}
