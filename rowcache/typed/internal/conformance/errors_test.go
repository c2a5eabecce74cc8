package conformance

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
)

func TestNoErrorShowsAValue(t *testing.T) {
	const secret = "73331"
	pg, _ := postgres(t)
	lite := sqlite(t)
	for _, c := range []struct {
		db       *database
		declared string
		stored   string // which the field cannot read
		form     convert.Form
		given    any // which cannot be written, if writable is false
		writable bool
	}{
		{pg, "text", secret, "", refusing(secret), false},
		{pg, "integer", secret, "", int8(0), true},
		{pg, "numeric", secret + ".5", "", 0, true},
		{pg, "jsonb", `{"sizes": ` + secret + `}`, "", settings{}, true},
		{pg, "text", secret, convert.AsJSON, true, true},
		{pg, "bigint", "", "", secret + "x", false},
		{pg, "uuid", "", "", secret, false},
		{pg, "smallint", "", "", 73331, false},
		{lite, "TEXT", secret, "", refusing(secret), false},
		{lite, "TEXT", secret + "x", "", 0, true},
		{lite, "INTEGER", secret, "", int8(0), true},
		{lite, "INTEGER", secret, "", true, true},
		{lite, "TEXT", secret, "", noon, true},
		{lite, "TEXT", secret, convert.AsText, id{}, true},
		{lite, "TEXT", "", "", time.Date(73331, 1, 1, 0, 0, 0, 0, time.UTC), false},
	} {
		t.Run(fmt.Sprintf("%T in %s", c.given, c.declared), func(t *testing.T) {
			f := c.db.column(t, c.declared).bind(t, convert.Field{Type: reflect.TypeOf(c.given), Form: c.form})
			var failures []error
			if !c.writable {
				failures = append(failures, f.put(1, c.given))
			}
			if c.stored != "" {
				_, err := c.db.Exec(`INSERT INTO ` + f.name + ` VALUES (2, '` + c.stored + `')`)
				require.NoError(t, err)
				_, err = f.get(2)
				failures = append(failures, err)
			}
			for _, err := range failures {
				require.Error(t, err)
				assert.NotContains(t, err.Error(), secret)
				if _, own := c.given.(refusing); own {
					assert.ErrorIs(t, err, errRefused)
				}
			}
		})
	}
}
