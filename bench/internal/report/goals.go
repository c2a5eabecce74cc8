package report

import (
	"fmt"
	"slices"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

// goalRows returns a table row for each goal of w that the results can decide:
// the workload, the reference, the target, and a verdict on each of store.Shoals.
func (r *Report) goalRows(w workload.Workload) (rows [][]string) {
	var shown []*Result
	for _, g := range append(slices.Clip(w.Goals), workload.Goal{Against: workload.Baseline}) {
		var against string
		var ref *Result
		verdicts := make([]string, len(store.Shoals))
		for i, layout := range store.Shoals {
			own := r.find(w.Name, layout)
			if own == nil {
				continue
			}
			if g.Against == workload.Limit {
				against = "a limit"
				verdicts[i] = mark(figure(own.Value, own.Unit), own.Value <= g.Target)
			} else if res, label := r.reference(w, g, layout); res != nil {
				ref = res
				against = label
				verdicts[i] = r.verdict(g, own, res)
			}
		}
		// A goal with no target may only repeat an earlier one.
		if against == "" || g.Target == 0 && slices.Contains(shown, ref) {
			continue
		}
		shown = append(shown, ref)
		rows = append(rows, append([]string{w.Title, against, target(g, w.Unit())}, verdicts...))
	}
	return rows
}

// reference returns the result that g compares a layout with, or nil if it was not measured.
func (r *Report) reference(w workload.Workload, g workload.Goal, layout store.Name) (res *Result, label string) {
	switch g.Against {
	case workload.Itself:
		if i := slices.IndexFunc(r.workloads, func(w workload.Workload) bool { return w.Name == g.Workload }); i >= 0 {
			return r.find(g.Workload, layout), "itself: " + r.workloads[i].Title
		}
		return nil, ""
	case workload.Overhead:
		if r.find(w.Name, g.Cache) == nil {
			return nil, ""
		}
		g.Against = workload.Itself
		res, label = r.reference(w, g, layout)
		return res, fmt.Sprintf("%s, once %s's time is taken off", label, g.Cache)
	case workload.Baseline:
		return r.find(w.Name, layout.Baseline()), "the baseline"
	case workload.OneCache, workload.Above:
		return r.find(w.Name, g.Cache), string(g.Cache)
	}
	for _, peer := range r.resultsOf(w) {
		if !peer.Cache.IsPeer() || g.Against == workload.BestKeeper && peer.Dropped > 0 {
			continue
		}
		if g.Among != nil && !slices.Contains(g.Among, peer.Cache) {
			continue
		}
		if res == nil || peer.Value < res.Value {
			res = peer
		}
	}
	switch {
	case res == nil:
		return nil, ""
	case g.Against == workload.BestKeeper:
		return res, fmt.Sprintf("%s, the best that drops no put", res.Cache)
	case g.Among != nil:
		return res, fmt.Sprintf("%s, the best of %v", res.Cache, g.Among)
	case res.Dropped > 0:
		return res, fmt.Sprintf("%s, the best peer (drops %s)", res.Cache, percent(res.Dropped))
	}
	return res, fmt.Sprintf("%s, the best peer", res.Cache)
}

func (r *Report) verdict(g workload.Goal, own, ref *Result) string {
	switch g.Against {
	case workload.Overhead:
		times := (own.Value - r.find(own.Workload, g.Cache).Value) / ref.Value
		return mark(fmt.Sprintf("%.1f times", times), times <= g.Target)
	case workload.Above:
		return figure(own.Value-ref.Value, own.Unit) + " more"
	}
	ratio := ref.Value / own.Value
	if g.Target == 0 {
		return fmt.Sprintf("%.2fx", ratio)
	}
	return mark(fmt.Sprintf("%.2fx", ratio), ratio >= g.Target)
}

func mark(s string, met bool) string {
	if met {
		return s + " ✓"
	}
	return s + " ✗"
}

func target(g workload.Goal, u workload.Unit) string {
	switch {
	case g.Target == 0:
		return ""
	case g.Against == workload.Overhead:
		return fmt.Sprintf("≤ %g times", g.Target)
	case g.Against == workload.Limit:
		return "≤ " + figure(g.Target, u)
	}
	return fmt.Sprintf("≥ %gx", g.Target)
}
