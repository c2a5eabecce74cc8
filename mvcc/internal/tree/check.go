package tree

import (
	"fmt"

	"github.com/shoal/shoal/arena"
)

// Check verifies the links of a tree. The order of keys is left to the caller,
// who walks them anyway.
func (f Forest) Check(tree arena.Ref) error {
	if root := f.anchor(tree).Root; root != 0 {
		return f.checkNode(root, tree, true, true)
	}
	return nil
}

func (f Forest) checkNode(at, parent ref, root, leftEdge bool) error {
	n := f.node(at)
	switch {
	case f.arena.PurposeOf(at) != arena.Tree:
		return fmt.Errorf("tree: block %d is no node", at)
	case n.parent != parent || n.root != root:
		return fmt.Errorf("tree: node %d does not link to its parent", at)
	case n.count == 0 || n.count > n.capacity:
		return fmt.Errorf("tree: node %d holds %d of %d", at, n.count, n.capacity)
	}
	for i, rec := range n.records[:n.count] {
		if n.level == 0 {
			if !n.secondary && f.recs.At(rec).Link != at {
				return fmt.Errorf("tree: record %d does not link to leaf %d", rec, at)
			}
			continue
		}
		onEdge := leftEdge && i == 0
		if child := f.node(n.children[i]); child.level != n.level-1 || child.records[0] != rec && !onEdge {
			return fmt.Errorf("tree: node %d misnames child %d", at, i)
		}
		if err := f.checkNode(n.children[i], at, false, onEdge); err != nil {
			return err
		}
	}
	return nil
}
