package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

const module = "github.com/shoal/shoal/"

// A lister gives a line to each thing that a program may rely on, so that a compatible
// change only adds lines.
type lister struct {
	pkg   *types.Package
	lines []string
}

func packageFeatures(p *types.Package) []string {
	l := lister{pkg: p}
	for _, name := range p.Scope().Names() {
		if object := p.Scope().Lookup(name); object.Exported() {
			l.object(object)
		}
	}
	return l.lines
}

func (l *lister) add(format string, args ...any) {
	l.lines = append(l.lines, strings.TrimPrefix(l.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

func (l *lister) object(object types.Object) {
	switch o := object.(type) {
	case *types.Const:
		l.add("const %s %s = %s", o.Name(), l.text(o.Type()), o.Val().ExactString())
	case *types.Var:
		l.add("var %s %s", o.Name(), l.text(o.Type()))
	case *types.Func:
		l.add("func %s%s%s", o.Name(), l.parameters(o.Signature().TypeParams()), l.signature(o.Signature()))
	case *types.TypeName:
		if named, ok := types.Unalias(o.Type()).(*types.Named); ok && named.Obj().Name() == o.Name() && l.owns(named.Obj().Pkg()) {
			l.named(named)
		} else {
			l.add("type %s = %s", o.Name(), l.text(types.Unalias(o.Type())))
		}
	}
}

// owns reports whether p is the listed package or internal to it. A type that is defined there, and
// exported under the same name, is as much a part of the API as any other.
func (l *lister) owns(p *types.Package) bool {
	return p == l.pkg || p != nil && strings.HasPrefix(p.Path(), l.pkg.Path()+"/internal/")
}

func (l *lister) named(t *types.Named) {
	name := t.Obj().Name()
	// An interface is one line, since a method more breaks those who implement it.
	kind := l.text(t.Underlying())
	if s, ok := t.Underlying().(*types.Struct); ok {
		kind = "struct"
		if open := l.fields(name, s); open && types.Comparable(t) {
			l.add("type %s is comparable", name)
		}
	}
	l.add("type %s%s %s", name, l.parameters(t.TypeParams()), kind)
	onValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m := method.Obj(); m.Exported() {
			receiver := "*" + name
			if onValue.Lookup(m.Pkg(), m.Name()) != nil {
				receiver = name
			}
			l.add("method (%s) %s%s", receiver, m.Name(), l.signature(m.Type().(*types.Signature)))
		}
	}
}

// fields reports whether any is exported.
func (l *lister) fields(owner string, s *types.Struct) (some bool) {
	for field := range s.Fields() {
		switch {
		case !field.Exported():
			continue
		case field.Embedded():
			l.add("field %s embeds %s", owner, l.text(field.Type()))
		default:
			l.add("field %s.%s %s", owner, field.Name(), l.text(field.Type()))
		}
		some = true
	}
	return some
}

func (l *lister) parameters(list *types.TypeParamList) string {
	var all []string
	for p := range list.TypeParams() {
		all = append(all, p.Obj().Name()+" "+l.text(p.Constraint()))
	}
	if all == nil {
		return ""
	}
	return "[" + strings.Join(all, ", ") + "]"
}

// signature leaves out the names of parameters, which nobody can rely on.
func (l *lister) signature(s *types.Signature) string {
	list := func(tuple *types.Tuple) (all []string) {
		for v := range tuple.Variables() {
			all = append(all, l.text(v.Type()))
		}
		return all
	}
	in, out := list(s.Params()), list(s.Results())
	last := len(in) - 1
	if s.Variadic() {
		in[last] = "..." + strings.TrimPrefix(in[last], "[]")
	}
	results := strings.Join(out, ", ")
	if len(out) > 1 {
		results = "(" + results + ")"
	}
	return strings.TrimSpace("(" + strings.Join(in, ", ") + ") " + results)
}

func (l *lister) text(t types.Type) string {
	switch t := t.(type) {
	case *types.Signature:
		return "func" + l.signature(t)
	case *types.Interface:
		if t.IsMethodSet() && t.NumMethods() > 0 {
			var methods []string
			for m := range t.Methods() {
				if m.Exported() {
					methods = append(methods, m.Name()+l.signature(m.Signature()))
				} else {
					methods = append(methods, "unexported methods")
				}
			}
			slices.Sort(methods)
			return "interface{ " + strings.Join(slices.Compact(methods), "; ") + " }"
		}
	}
	return types.TypeString(t, func(p *types.Package) string {
		if l.owns(p) {
			return ""
		}
		return p.Name()
	})
}
