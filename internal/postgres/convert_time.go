package postgres

import (
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgschema"
)

// storedTime returns the function that gives what a column of a kind holds for a time, as pgx
// would write it. A key must be as it is stored.
func storedTime(k pgschema.Kind) func(time.Time) time.Time {
	switch k {
	case pgschema.Date:
		return convert.Day
	case pgschema.Timestamp:
		return wallClock
	default:
		return microseconds
	}
}

func microseconds(t time.Time) time.Time { return time.Unix(t.Unix(), int64(t.Nanosecond()/1e3*1e3)) }

// wallClock returns the time in UTC that reads as t does on its own clock.
func wallClock(t time.Time) time.Time {
	_, offset := t.Zone()
	return microseconds(t.Add(time.Duration(offset) * time.Second))
}

// ownTime returns t in pgx's type for the column, which can be infinite.
func (w wire) ownTime(t time.Time) any {
	modifier := pgtype.Finite
	if t.Equal(pgschema.Infinity) {
		modifier = pgtype.Infinity
	} else if t.Equal(pgschema.MinusInfinity) {
		modifier = pgtype.NegativeInfinity
	}
	switch w.kind {
	case pgschema.Date:
		return pgtype.Date{Time: t, InfinityModifier: modifier, Valid: true}
	case pgschema.Timestamp:
		return pgtype.Timestamp{Time: t, InfinityModifier: modifier, Valid: true}
	default:
		return pgtype.Timestamptz{Time: t, InfinityModifier: modifier, Valid: true}
	}
}

func (w wire) parseTime(types *pgtype.Map, format int16, data []byte) (time.Time, error) {
	switch w.kind {
	case pgschema.Date:
		own, err := scan[pgtype.Date](types, w.oid, format, data)
		return orInfinite(own.Time, own.InfinityModifier), err
	case pgschema.Timestamp:
		own, err := scan[pgtype.Timestamp](types, w.oid, format, data)
		return orInfinite(own.Time, own.InfinityModifier), err
	default:
		own, err := scan[pgtype.Timestamptz](types, w.oid, format, data)
		return orInfinite(own.Time, own.InfinityModifier), err
	}
}

func orInfinite(t time.Time, modifier pgtype.InfinityModifier) time.Time {
	switch modifier {
	case pgtype.Infinity:
		return pgschema.Infinity
	case pgtype.NegativeInfinity:
		return pgschema.MinusInfinity
	default:
		return t
	}
}
