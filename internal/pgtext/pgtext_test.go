package pgtext

import (
	"net/url"
	"os"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/pgtest"
)

var postgres pgtest.Shared

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

// The ends of each kind must be values to the server, and come back as they went.
func TestTheServerAgreesOnTheEndsOfEachKind(t *testing.T) {
	for _, zone := range []string{"UTC", "Europe/Amsterdam", "America/St_Johns"} {
		conn, err := pgconn.Connect(t.Context(), postgres.Cluster(t).URL("postgres")+"&datestyle=ISO,DMY&timezone="+url.QueryEscape(zone))
		require.NoError(t, err)
		for name, kind := range kinds {
			if kind == Text || kind == Bytea || kind == UUID || !kind.Ordered() {
				continue
			}
			lo, hi := kind.Steps()
			for _, i := range []int64{lo, lo + 1, lo / 3, 0, 1, hi / 2, hi - 1, hi} {
				v := kind.Step(i)
				require.NoError(t, kind.Check(v))
				result := conn.ExecParams(t.Context(), "SELECT $1::"+name, [][]byte{[]byte(kind.Input(v))}, nil, nil, nil).Read()
				require.NoError(t, result.Err)
				got, err := kind.Parse(string(result.Rows[0][0]))
				require.NoError(t, err)
				assert.Equal(t, v, got, "%s in %s", result.Rows[0][0], zone)
			}
		}
		require.NoError(t, conn.Close(t.Context()))
	}
	assert.Equal(t, "294276-12-31 23:59:59.999999", Timestamp.Input(Timestamp.Step(lastMicrosecond)))
	assert.Equal(t, "5874897-12-31", Date.Input(Date.Step(lastDay)))
	assert.Equal(t, "4714-11-24 BC", Date.Input(Date.Step(firstDay)))
}

func TestTextInAnotherStyleIsAnError(t *testing.T) {
	for text, kind := range map[string]Kind{
		"01-02-2026": Date, "01.02.2026": Date, "02/01/2026 10:00:00 CET": Timestamptz, "2026-01-02 10:00": Timestamp,
		`\001`: Bytea, "1.5": Int8, "": UUID,
	} {
		_, err := kind.Append(nil, text)
		assert.ErrorIs(t, err, errSyntax, text)
	}
}
