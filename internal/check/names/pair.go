package names

import "cmp"

// A Pair is a resource and one of its scopes. It converts to and from umaauthz.Pair, which
// cannot be an alias of it: apidiff counts that as a break of the released API.
type Pair struct {
	Resource string `json:"resource"`
	Scope    string `json:"scope"`
}

// String is "resource#scope", or the bare resource where there is no scope.
func (p Pair) String() string {
	if p.Scope == "" || p.Scope == NoScope {
		return p.Resource
	}
	return p.Resource + "#" + p.Scope
}

// anyPair is Pair or umaauthz.Pair.
type anyPair interface {
	~struct {
		Resource string `json:"resource"`
		Scope    string `json:"scope"`
	}
}

// ConvertPairs converts a list from one of the two pair types to the other. A nil list stays nil.
func ConvertPairs[To, From anyPair](pairs []From) (converted []To) {
	if pairs != nil {
		converted = make([]To, len(pairs))
	}
	for i, pair := range pairs {
		converted[i] = To(pair)
	}
	return converted
}

// ComparePairs orders pairs by resource, and then by scope.
func ComparePairs[P anyPair](a, b P) int {
	x, y := Pair(a), Pair(b)
	return cmp.Or(cmp.Compare(x.Resource, y.Resource), cmp.Compare(x.Scope, y.Scope))
}
