// Package sealed keeps the engine's packages from becoming an API. They lie at the top
// of the module, where any program can import them, so their constructors take a [Token],
// which only this module can name.
package sealed

// A Token shows that the caller is a part of this module. The zero Token will do.
type Token struct{ _ struct{} }

// A Field is a part of an exported struct that other packages of this module need. The struct embeds it
// under an alias that is not exported, so it adds nothing to the API.
type Field[T any] struct{ value T }

func (f *Field[T]) field() *T { return &f.value }

// FieldOf returns what a struct has embedded.
func FieldOf[T any](holder interface{ field() *T }) *T { return holder.field() }
