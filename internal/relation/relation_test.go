package relation_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// row reads values separated by spaces: "?" is unknown, "!" unknown but not NULL, "-" NULL, and
// "~x" is x as a key has it.
func row(values string) (r relation.Row) {
	for text := range strings.FieldsSeq(values) {
		switch text {
		case "?", "!":
			r = append(r, relation.Value{NotNull: text == "!"})
		case "-":
			r = append(r, relation.Null())
		default:
			rest, folded := strings.CutPrefix(text, "~")
			r = append(r, relation.Value{Element: key.Append(nil, rest), Folded: folded})
		}
	}
	return r
}

func columns(names ...string) (all []relation.Column) {
	for _, name := range names {
		all = append(all, relation.Column{Name: name})
	}
	return all
}

func texts(tuple []byte) (all []string) {
	for len(tuple) > 0 {
		v, _, rest, _ := key.DecodeAny(tuple)
		text, ok := v.(string)
		if !ok {
			text = "-"
		}
		all = append(all, text)
		tuple = rest
	}
	return all
}

func show(mutations []relation.Mutation) string {
	ops := map[relation.Op]string{
		relation.OpPut: "put", relation.OpDelete: "delete", relation.OpInvalidate: "forget", relation.OpInvalidateAll: "all", relation.OpLeave: "leave",
	}
	var all []string
	for _, m := range mutations {
		all = append(all, fmt.Sprint(ops[m.Op], append(append(texts(m.Partition), texts(m.Key)...), texts(m.Value)...)))
	}
	return strings.Join(all, " ")
}

func TestAChangeBecomesMutations(t *testing.T) {
	users := relation.New("users", "id", "email", "deleted", "bio")
	users.Unique = []relation.UniqueKey{{Columns: []string{"id"}}}
	live := relation.Predicate{{Column: relation.Column{Name: "deleted"}, Values: [][]byte{relation.Null().Element}}}
	byID := &relation.Projection{Relation: "users", Key: columns("id"), Value: columns("bio"), Where: live}
	byEmail := &relation.Projection{
		Relation: "users", Partition: []relation.Column{{Name: "email", Fold: bytes.ToLower}},
		Value: columns("id"), Identity: columns("id"), Where: live, SharesNull: true,
	}
	for _, c := range []struct{ name, old, new, byID, byEmail string }{
		{"insert", "", "1 A - x", "put[1 x]", "put[a 1]"},
		{"delete", "1 A - x", "", "delete[1]", "delete[a]"},
		{"move", "1 a - x", "1 b - x", "put[1 x]", "delete[a] put[b 1]"},
		{"respell", "1 a - x", "1 A - x", "put[1 x]", "put[a 1]"},
		{"leave the filter", "1 a - x", "1 a now x", "delete[1]", "delete[a]"},
		{"outside the filter", "1 a now x", "1 b ! x", "", ""},
		{"only the old identity", "1", "1 b - x", "put[1 x]", "leave[1] put[b 1]"},
		{"an unchanged large value", "1 a - !", "1 a - !", "forget[1]", "put[a 1]"},
		{"an unknown old filter", "1 a ?", "", "delete[1]", "forget[a]"},
		{"an unknown new filter", "", "1 a ? x", "forget[1]", "forget[a]"},
		{"an unknown new address", "1 a - x", "1 ! - x", "put[1 x]", "all[]"},
		{"an unknown old identity", "?", "1 a - x", "all[]", "all[]"},
		{"a shared NULL", "1 - - x", "2 - - x", "delete[1] put[2 x]", "forget[-]"},
		{"a spelling that was lost", "~1 ~a - x", "", "all[]", "delete[a]"},
	} {
		change := relation.Change{Relation: users, Old: row(c.old), New: row(c.new)}
		assert.Equal(t, c.byID, show(byID.Append(nil, change)), c.name)
		assert.Equal(t, c.byEmail, show(byEmail.Append(nil, change)), c.name)
	}

	move := relation.Change{Relation: users, Old: row("1 a - x"), New: row("1 b - x"), Uncertain: true}
	assert.Equal(t, "forget[a] forget[b]", show(byEmail.Append(nil, move)))
	move.Old = users.IdentityOf(move.Old)
	assert.Equal(t, "leave[1] forget[b]", show(byEmail.Append(nil, move)))
	assert.Equal(t, "all[]", show(byID.Append(nil, relation.AnyChange("users"))))
	assert.Empty(t, byID.Append(nil, relation.AnyChange("orders")))
}

func TestADeferrableKeyIsOnlyForgotten(t *testing.T) {
	seats := relation.New("seats", "seat", "id")
	seats.Unique = []relation.UniqueKey{{Columns: []string{"seat"}, Deferrable: true}}
	bySeat := &relation.Projection{Relation: "seats", Key: columns("seat"), Value: columns("id"), Identity: columns("id")}
	assert.Equal(t, "forget[a] forget[b]", show(bySeat.Append(nil, relation.Change{Relation: seats, Old: row("a 1"), New: row("b 1")})))
	assert.Equal(t, "all[]", show(bySeat.Append(nil, relation.Change{Relation: seats, Old: row("? 1")})))
}

func TestATupleHasTheBytesOfPackageKey(t *testing.T) {
	r := relation.New("t", "a", "b")
	tuple, known := r.Tuple(row("x -"), []relation.Column{{Name: "b", Descending: true}, {Name: "a", Descending: true}, {Name: "a"}})
	assert.True(t, known)
	assert.Equal(t, key.Append(key.AppendDesc(key.AppendDesc(nil, key.Null{}), "x"), "x"), tuple)

	_, known = r.Tuple(row("x -"), columns("a", "c"))
	assert.False(t, known)
}

func TestAPredicateHasThreeResults(t *testing.T) {
	r := relation.New("t", "a", "b")
	p := relation.Predicate{
		{Column: relation.Column{Name: "a"}, Values: [][]byte{key.Append(nil, "x"), key.Append(nil, "y")}},
		{Column: relation.Column{Name: "b"}, Values: [][]byte{relation.Null().Element}, Not: true},
	}
	for values, want := range map[string]relation.Truth{
		"y z": relation.True, "x !": relation.True,
		"! z": relation.Maybe, "x ?": relation.Maybe,
		"z ?": relation.False, "? -": relation.False, "": relation.False,
	} {
		assert.Equal(t, want, p.Test(r, row(values)), values)
	}
}
