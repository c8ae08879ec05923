package names

import "cmp"

// A Pair is a resource and one of its scopes. Package umaauthz exports it.
type Pair struct {
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
}

// String is "resource#scope", or the bare resource where there is no scope.
func (p Pair) String() string {
	if p.Scope == "" {
		return p.Resource
	}
	return p.Resource + "#" + p.Scope
}

// ComparePairs orders pairs by resource, and then by scope.
func ComparePairs(x, y Pair) int {
	return cmp.Or(cmp.Compare(x.Resource, y.Resource), cmp.Compare(x.Scope, y.Scope))
}
