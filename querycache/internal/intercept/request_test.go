package intercept

import (
	"bytes"
	"io"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/wire"
)

func encode(t testing.TB, messages ...pgproto3.Message) (data []byte) {
	for _, m := range messages {
		var err error
		data, err = m.Encode(data)
		require.NoError(t, err)
	}
	return data
}

// preparedState is idle, and knows the statement "known".
func preparedState(s *state) {
	s.status = idle
	s.statements["known"] = &Statement{Text: "SELECT 1", Kind: sqltext.Query, Columns: "columns"}
}

var (
	parse     = &pgproto3.Parse{Query: "SELECT 1"}
	bind      = &pgproto3.Bind{}
	bindKnown = &pgproto3.Bind{PreparedStatement: "known"}
	describe  = &pgproto3.Describe{ObjectType: 'P'}
	execute   = &pgproto3.Execute{}
	end       = &pgproto3.Sync{}

	requests = map[string]struct {
		messages           []pgproto3.Message
		alone, probe, call bool
	}{
		"prepared":             {[]pgproto3.Message{bindKnown, execute, end}, true, true, true},
		"described":            {[]pgproto3.Message{bindKnown, describe, execute, end}, true, true, true},
		"with its text":        {[]pgproto3.Message{parse, bind, describe, execute, end}, true, true, true},
		"with a new name":      {[]pgproto3.Message{&pgproto3.Parse{Name: "known", Query: "SELECT 2"}, bindKnown, execute, end}, true, true, false},
		"beside another Parse": {[]pgproto3.Message{parse, bindKnown, execute, end}, true, true, false},
		"two statements":       {[]pgproto3.Message{bindKnown, execute, bindKnown, execute, end}, true, true, false},
		"unknown":              {[]pgproto3.Message{bind, execute, end}, true, false, false},
		"closed":               {[]pgproto3.Message{&pgproto3.Close{ObjectType: 'S', Name: "known"}, bindKnown, execute, end}, true, false, false},
		"some rows":            {[]pgproto3.Message{bindKnown, &pgproto3.Execute{MaxRows: 1}, end}, true, false, false},
		"another portal":       {[]pgproto3.Message{bindKnown, &pgproto3.Execute{Portal: "p"}, end}, true, false, false},
		"a utility":            {[]pgproto3.Message{&pgproto3.Parse{Query: "COMMIT"}, bind, execute, end}, true, false, false},
		"preparing":            {[]pgproto3.Message{parse, &pgproto3.Describe{ObjectType: 'S'}, end}, true, false, false},
		"simple":               {[]pgproto3.Message{&pgproto3.Query{String: "SELECT 1"}}, true, false, false},
		"no end":               {[]pgproto3.Message{bindKnown, execute, &pgproto3.Flush{}}, false, false, false},
		"a pipeline":           {[]pgproto3.Message{bindKnown, execute, end, bindKnown, execute, end}, false, false, false},
	}
)

func TestOnlyAWholeRunOfOneKnownStatementIsACall(t *testing.T) {
	for name, want := range requests {
		s := newState()
		r := new(Request)
		preparedState(&s)
		assert.Equal(t, want.alone, s.read(encode(t, want.messages...), r), name)
		assert.Equal(t, want.probe, r.canProbe, name)
		assert.Equal(t, want.call, r.Call != nil, name)
	}
}

// A sender has every request sent as it is, and checks the shape of each call.
type sender struct{ *testing.T }

func (sender) Responded()       {}
func (sender) Committed(Effect) {}

func (s sender) Handle(r *Request) (Outcome, error) {
	if r.Call == nil {
		return Send, nil
	}
	var types []byte
	for m, rest := wire.Cut(r.bytes); m != nil; m, rest = wire.Cut(rest) {
		types = append(types, byte(m.Type()))
		if m.Type() == wire.Bind {
			require.True(s, bytes.HasSuffix(m, r.Call.Arguments))
		}
	}
	require.Equal(s, []string{"BES", "PBES", "BDES", "PBDES"}[r.Call.Shape()], string(types))
	require.NotEqual(s, sqltext.Utility, r.Call.Statement.Kind)
	return Send, nil
}

// FuzzConn checks that what no handler answers passes both ways untouched.
func FuzzConn(f *testing.F) {
	response := encode(f, &pgproto3.ParseComplete{}, &pgproto3.ParameterDescription{}, &pgproto3.RowDescription{Fields: make([]pgproto3.FieldDescription, 1)},
		&pgproto3.BindComplete{}, &pgproto3.DataRow{}, &pgproto3.CommandComplete{CommandTag: []byte("SELECT 1")},
		&pgproto3.ErrorResponse{}, &pgproto3.ReadyForQuery{TxStatus: idle})
	for _, r := range requests {
		f.Add(encode(f, r.messages...), response, encode(f, bind, execute, end))
	}
	f.Fuzz(func(t *testing.T, first, response, second []byte) {
		var sent bytes.Buffer
		c := New(bytes.NewReader(response), &sent, sender{t})
		preparedState(&c.state)
		_, err := c.Write(first)
		require.NoError(t, err)
		got, _ := io.ReadAll(c) // a malformed message ends it
		_, err = c.Write(second)
		require.NoError(t, err)
		require.Equal(t, string(first)+string(second), sent.String())

		rest := response
		for m := (wire.Message{}); m != nil; {
			m, rest = wire.Cut(rest)
		}
		require.True(t, bytes.HasPrefix(response, got))
		require.GreaterOrEqual(t, len(got), len(response)-len(rest))
	})
}
