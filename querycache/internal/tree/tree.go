// Package tree reads the query trees that PostgreSQL prints under debug_print_rewritten.
//
// A node is {TAG :field value :field value}. A value is a node, a (list), <> for nothing, or a token
// in which a backslash escapes the next character. A constant's value is its length and [ its bytes ].
package tree

import (
	"errors"
	"iter"
	"strconv"
	"strings"
)

// A Node is a node, a list or a token. Its methods accept nil, which is what a missing field gives.
type Node struct {
	tag    string
	token  string
	names  []string // of the fields
	values []*Node  // of the fields, or the items of a list
}

// Tag returns the kind of node, or "" for a list or a token.
func (n *Node) Tag() string {
	if n == nil {
		return ""
	}
	return n.tag
}

// Field returns the value of a field.
func (n *Node) Field(name string) *Node {
	if n != nil {
		for i := range n.names {
			if n.names[i] == name {
				return n.values[i]
			}
		}
	}
	return nil
}

// Token returns a token as it was printed.
func (n *Node) Token() string {
	if n == nil {
		return ""
	}
	return n.token
}

// Items returns the items of a list.
func (n *Node) Items() []*Node {
	if n == nil || n.tag != "" {
		return nil
	}
	return n.values
}

// Item returns the item of a list that has a number, counted from 1 as the trees do.
func (n *Node) Item(number int64) *Node {
	if items := n.Items(); 1 <= number && number <= int64(len(items)) {
		return items[number-1]
	}
	return nil
}

// Number returns the value of a token, or -1 if it is no integer.
func (n *Node) Number() int64 {
	number, err := strconv.ParseInt(n.Token(), 10, 64)
	if err != nil {
		return -1
	}
	return number
}

// Int returns the Number of a field.
func (n *Node) Int(name string) int64 { return n.Field(name).Number() }

// Is reports whether a field is true.
func (n *Node) Is(name string) bool { return n.Field(name).Token() == "true" }

// Children yields the nearest nodes below n, looking through lists.
func (n *Node) Children() iter.Seq[*Node] {
	return func(yield func(*Node) bool) { n.children(yield) }
}

func (n *Node) children(yield func(*Node) bool) bool {
	if n == nil {
		return true
	}
	for _, v := range n.values {
		if v.Tag() != "" && !yield(v) || v.Tag() == "" && !v.children(yield) {
			return false
		}
	}
	return true
}

const (
	maxDepth = 500
	// The server breaks a line at a space. If this many bytes have none, it breaks within a token.
	lineLength = 78
)

// ErrMalformed is the error of [Parse].
var ErrMalformed = errors.New("its query tree could not be read")

// Parse reads one value, as the server prints it with debug_pretty_print off.
func Parse(text string) (*Node, error) {
	for line := range strings.Lines(text) {
		if len(line) > lineLength && !strings.Contains(line[1:], " ") {
			return nil, ErrMalformed
		}
	}
	p := parser{rest: strings.ReplaceAll(text, "\n", " ")}
	n := p.value(p.token(), 0)
	if p.failed || p.token() != "" {
		return nil, ErrMalformed
	}
	return n, nil
}

type parser struct {
	rest   string
	failed bool
}

// token returns "" at the end.
func (p *parser) token() string {
	p.rest = strings.TrimLeft(p.rest, " ")
	n := 0
	for n < len(p.rest) && strings.IndexByte(" (){}", p.rest[n]) < 0 {
		if p.rest[n] == '\\' {
			n++
		}
		n++
	}
	n = min(max(n, 1), len(p.rest))
	token := p.rest[:n]
	p.rest = p.rest[n:]
	return token
}

func (p *parser) value(token string, depth int) *Node {
	switch {
	case token == "" || token == ")" || token == "}" || depth > maxDepth:
		p.failed = true
		return nil
	case token == "<>":
		return nil
	case token == "(":
		return p.list(")", depth)
	case token == "{":
		return p.node(depth)
	}
	return &Node{token: token}
}

func (p *parser) list(end string, depth int) *Node {
	list := new(Node)
	for token := p.token(); token != end && !p.failed; token = p.token() {
		list.values = append(list.values, p.value(token, depth+1))
	}
	return list
}

// node takes the token after a field's name for its value, even if that looks like a name: the server
// does not escape the colon of an alias such as ":relid".
func (p *parser) node(depth int) *Node {
	n := &Node{tag: p.token()}
	for token := p.token(); token != "}" && !p.failed; token = p.token() {
		switch name, isName := strings.CutPrefix(token, ":"); {
		case isName:
			n.names = append(n.names, name)
			n.values = append(n.values, p.value(p.token(), depth+1))
		case token == "[" && len(n.values) > 0:
			n.values[len(n.values)-1] = p.list("]", depth)
		default:
			p.failed = true
		}
	}
	return n
}
