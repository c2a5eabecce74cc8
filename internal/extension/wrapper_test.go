package extension

import (
	"io"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

type source struct{ Hook }

func (*source) Write(p []byte) (int, error) { return len(p), nil }

type database struct{ Database }

func (database) SourceType() reflect.Type { return reflect.TypeFor[source]() }

type (
	embedding struct {
		reads int
		*source
	}
	byValue   struct{ *source }
	byPointer struct{ *source }
	nested    struct{ *byPointer }
	hidden    struct {
		Hook
		io.Writer
	}
	generic[T any]        struct{ *source }
	genericByValue[T any] struct{ *source }
	genericReader[T any]  struct{ *source }
)

func (byValue) Write([]byte) (int, error)           { return 0, nil }
func (*byPointer) Write([]byte) (int, error)        { return 0, nil }
func (*generic[T]) Write([]byte) (int, error)       { return 0, nil }
func (genericByValue[T]) Write([]byte) (int, error) { return 0, nil }

func TestHasOwnWrite(t *testing.T) {
	s := &source{func() Database { return database{} }}
	for _, p := range []Provider{s, embedding{1, s}, &embedding{1, s}, hidden{s.Hook, s}, genericReader[int]{s}} {
		assert.False(t, HasOwnWrite(p), "%T", p)
	}
	for _, p := range []Provider{
		byValue{s}, &byValue{s}, &byPointer{s}, nested{&byPointer{s}}, hidden{s.Hook, byValue{s}}, &generic[int]{s}, genericByValue[string]{s},
	} {
		assert.True(t, HasOwnWrite(p), "%T", p)
	}
}
