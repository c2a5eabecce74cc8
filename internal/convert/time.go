package convert

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// datetimeLayout is that of SQLite's own functions.
const datetimeLayout = "2006-01-02 15:04:05.999999999"

// A time is held as text in some layout, or as an integer of some unit.
var (
	layouts = map[Form]string{
		AsDatetime: datetimeLayout, AsZoned: datetimeLayout, AsRFC3339: time.RFC3339Nano, AsUnzoned: "2006-01-02T15:04:05.999999999", AsDate: time.DateOnly,
	}
	units = map[Form]time.Duration{AsUnix: time.Second, AsUnixMilli: time.Millisecond, AsUnixMicro: time.Microsecond, AsUnixNano: time.Nanosecond}
)

func isTimeForm(form Form) bool { return units[form] != 0 || layouts[form] != "" }

// Day returns the midnight in UTC that stands for the day on t's own clock.
func Day(t time.Time) time.Time {
	year, month, day := t.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

func fromUnits(n int64, unit time.Duration) time.Time {
	perSecond := int64(time.Second / unit)
	return time.Unix(n/perSecond, n%perSecond*int64(unit)).UTC()
}

func storeTime(form Form, t time.Time) (Value, error) {
	if unit := units[form]; unit != 0 {
		n := t.Unix()*int64(time.Second/unit) + int64(t.Nanosecond())/int64(unit)
		if fromUnits(n, unit).Unix() != t.Unix() {
			return Value{}, fmt.Errorf("the time is out of range as an integer of %v", unit)
		}
		return Value{Class: Integer, Integer: n}, nil
	}
	layout := layouts[form]
	_, offset := t.Zone()
	switch {
	case form == AsDate:
	case form == AsZoned && offset != 0 && offset%60 == 0: // SQLite reads no seconds in an offset
		layout += "-07:00"
	default:
		t = t.UTC()
	}
	if t.Year() < 0 || t.Year() > 9999 {
		return Value{}, errors.New("the time is out of range as text, which has the years 0 to 9999")
	}
	return Value{Class: Text, Text: t.Format(layout)}, nil
}

func loadTime(form Form, v Value, inKey bool) (time.Time, error) {
	if unit := units[form]; unit != 0 {
		return fromUnits(v.Integer, unit), nil
	}
	layout := layouts[form]
	t, ok := parseTime(v.Text, layout)
	if !ok {
		return t, errors.New("it holds text that is not a time")
	}
	_, offset := t.Zone()
	switch {
	case offset != 0 && form == AsDate:
		t = Day(t)
	case offset == 0 || form != AsZoned:
		t = t.UTC()
	}
	var written [len(time.RFC3339Nano)]byte
	if inKey && string(t.AppendFormat(written[:0], layout)) != v.Text {
		return t, fmt.Errorf("it holds a time in another spelling than the option %q writes, so its key would not find it: use a string, or another option", form)
	}
	return t, nil
}

// readableLayouts are what SQLite and its Go drivers write. time.Parse takes a
// fraction after any seconds.
var readableLayouts = []string{
	time.DateTime, time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 -0700",
	"2006-01-02T15:04:05", "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly,
}

// parseTime keeps the text's offset.
func parseTime(text, likeliest string) (t time.Time, ok bool) {
	if t, err := time.Parse(likeliest, text); err == nil {
		return t, true
	}
	// What Time.String writes after the offset, a zone's name and a clock, adds nothing.
	if words := strings.SplitN(text, " ", 4); len(words) == 4 {
		text = strings.Join(words[:3], " ")
	}
	for _, layout := range readableLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}
