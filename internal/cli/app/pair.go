package app

import (
	"strings"

	"github.com/spf13/cobra"
)

const (
	flagResource = "resource"
	flagScope    = "scope"
)

// A Pair is a resource and a scope as they were typed. Judging the names is the library's job.
type Pair struct{ Resource, Scope string }

func (p Pair) String() string { return p.Resource + "#" + p.Scope }

// ParsePair splits RESOURCE#SCOPE at its first "#".
func ParsePair(text string) (pair Pair, ok bool) {
	pair.Resource, pair.Scope, ok = strings.Cut(text, "#")
	return pair, ok
}

// PairFlags adds the flags that ReadPair reads.
func PairFlags(cmd *cobra.Command) {
	OnceFlag(cmd, new(string), flagResource, "the resource's `name`, in place of the arguments")
	OnceFlag(cmd, new(string), flagScope, "the scope's `name`, with --resource")
}

// ReadPair takes RESOURCE#SCOPE, RESOURCE SCOPE, or --resource with --scope.
func ReadPair(cmd *cobra.Command, args []string) (Pair, error) {
	resource, scope := cmd.Flags().Lookup(flagResource), cmd.Flags().Lookup(flagScope)
	switch {
	case resource.Changed && scope.Changed && len(args) == 0:
		return Pair{resource.Value.String(), scope.Value.String()}, nil
	case resource.Changed || scope.Changed:
		return Pair{}, UsageError(cmd, "--resource and --scope go together, and in place of the arguments")
	case len(args) == 1:
		if pair, ok := ParsePair(args[0]); ok {
			return pair, nil
		}
		return Pair{}, UsageError(cmd, "the scope is missing: write RESOURCE#SCOPE or RESOURCE SCOPE")
	case len(args) == 2 && (!strings.Contains(args[0], "#") || !strings.Contains(args[1], "#")):
		return Pair{args[0], args[1]}, nil
	}
	return Pair{}, UsageError(cmd, "give one pair: RESOURCE#SCOPE, RESOURCE SCOPE, or --resource with --scope")
}

// ReadPairs is ReadPair, or several arguments that are each RESOURCE#SCOPE.
func ReadPairs(cmd *cobra.Command, args []string) ([]Pair, error) {
	var pairs []Pair
	for _, arg := range args {
		if pair, ok := ParsePair(arg); ok {
			pairs = append(pairs, pair)
		}
	}
	byFlags := cmd.Flags().Changed(flagResource) || cmd.Flags().Changed(flagScope)
	switch {
	case byFlags:
	case len(args) > 1 && len(pairs) == len(args):
		return pairs, nil
	case len(args) > 2:
		return nil, UsageError(cmd, "give one pair, or write each of several as RESOURCE#SCOPE")
	}
	pair, err := ReadPair(cmd, args)
	return []Pair{pair}, err
}
