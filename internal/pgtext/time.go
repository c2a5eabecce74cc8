package pgtext

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// The infinities are times beyond all that PostgreSQL holds, so that they sort
// as they do there.
var (
	Infinity      = time.Date(9_999_999, 1, 1, 0, 0, 0, 0, time.UTC)
	MinusInfinity = time.Date(-9_999_999, 1, 1, 0, 0, 0, 0, time.UTC)
)

// PostgreSQL counts from the year 2000. Its finite values run from 4714-11-24 BC
// to the end of 5874897 for a date, and of 294276 for a timestamp.
const (
	epoch         = 946_684_800
	secondsPerDay = 24 * 60 * 60

	firstDay         = -2_451_545
	lastDay          = 2_145_031_948
	firstMicrosecond = firstDay * secondsPerDay * 1_000_000
	lastMicrosecond  = 106_751_983*secondsPerDay*1_000_000 - 1
)

func (k Kind) timeAt(i int64) time.Time {
	switch lo, hi := k.Steps(); {
	case i == lo:
		return MinusInfinity
	case i == hi:
		return Infinity
	case k == Date:
		return time.Unix(epoch+i*secondsPerDay, 0).UTC()
	}
	return time.Unix(epoch+i/1e6, i%1e6*1e3).UTC()
}

func (k Kind) holds(t time.Time) bool {
	if t.Equal(Infinity) || t.Equal(MinusInfinity) {
		return true
	}
	// In seconds, since Before and After wrap around for the farthest times.
	lo, hi := k.Steps()
	if t.Unix() < k.timeAt(lo+1).Unix() || t.Unix() > k.timeAt(hi-1).Unix() {
		return false
	}
	if k == Date {
		return t.Nanosecond() == 0 && t.Unix()%secondsPerDay == 0
	}
	return t.Nanosecond()%1e3 == 0
}

func (k Kind) formatTime(t time.Time) string {
	switch {
	case t.Equal(Infinity):
		return "infinity"
	case t.Equal(MinusInfinity):
		return "-infinity"
	}
	layout := "-01-02"
	switch k {
	case Timestamp:
		layout += " 15:04:05.999999"
	case Timestamptz:
		layout += " 15:04:05.999999-07"
	}
	t = t.UTC()
	if t.Year() <= 0 {
		return fmt.Sprintf("%04d%s BC", 1-t.Year(), t.Format(layout))
	}
	return fmt.Sprintf("%04d%s", t.Year(), t.Format(layout))
}

// parseTime reads the ISO style, as in 0044-03-15 12:00:00.5+00:49:56 BC.
// Package time takes only years of four digits.
func parseTime(text string) (_ time.Time, ok bool) {
	switch text {
	case "infinity":
		return Infinity, true
	case "-infinity":
		return MinusInfinity, true
	}
	text, bc := strings.CutSuffix(text, " BC")
	date, clock, hasClock := strings.Cut(text, " ")
	if !hasClock {
		date, clock, hasClock = strings.Cut(text, "T") // as in JSON
	}
	zone, east := "0", 1
	if at := strings.IndexAny(clock, "+-"); at >= 0 {
		if clock[at] == '-' {
			east = -1
		}
		clock, zone = clock[:at], clock[at+1:]
	}
	clock, fraction, _ := strings.Cut(clock, ".")

	ymd, inDate := fields(date, "-")
	hms, inClock := fields(clock, ":")
	offset, inZone := fields(zone, ":")
	micros, err := strconv.Atoi((fraction + "000000")[:6])
	if inDate != 3 || strings.Index(date, "-") < 4 || hasClock && inClock != 3 || inZone == 0 || err != nil {
		return time.Time{}, false
	}
	if bc {
		ymd[0] = 1 - ymd[0]
	}
	for i := range hms {
		hms[i] -= east * offset[i]
	}
	return time.Date(ymd[0], time.Month(ymd[1]), ymd[2], hms[0], hms[1], hms[2], micros*1e3, time.UTC), true
}

// fields reads up to three numbers. It counts none if s is anything else.
func fields(s, separator string) (numbers [3]int, count int) {
	for field := range strings.SplitSeq(s, separator) {
		n, err := strconv.Atoi(field)
		if err != nil || count == len(numbers) {
			return [3]int{}, 0
		}
		numbers[count] = n
		count++
	}
	return numbers, count
}
