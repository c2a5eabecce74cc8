package store

import "github.com/shoal/shoal/bench/internal/rows"

// An emptyStore makes up each value that it is asked for.
type emptyStore struct{ size int }

func openEmpty(c Config) (Store, error) { return emptyStore{c.ValueSize}, nil }

func (emptyStore) load() error      { return nil }
func (emptyStore) Close() error     { return nil }
func (s emptyStore) Client() Client { return &emptyClient{rows.Buffer(s.size)} }

type emptyClient struct{ value []byte }

func (c *emptyClient) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		rows.Stamp(c.value, &keys[i])
		t.Read(true, rows.Valid(&keys[i], c.value, len(c.value)))
	}
	return t, nil
}

func (*emptyClient) Put([]rows.Key) (rows.Tally, error) { return rows.Tally{}, nil }
