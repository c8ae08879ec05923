package app

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/check/names"
)

const (
	flagResource = "resource"
	flagScope    = "scope"
)

// ParsePair splits RESOURCE#SCOPE at its first "#". It leaves checking the names to the library.
func ParsePair(text string) (pair names.Pair, ok bool) {
	pair.Resource, pair.Scope, ok = strings.Cut(text, "#")
	return pair, ok
}

// PairFlags adds the flags that ReadPair reads.
func PairFlags(cmd *cobra.Command) {
	OnceFlag(cmd, new(string), flagResource, "the resource's `name`, in place of the arguments")
	OnceFlag(cmd, new(string), flagScope, "the scope's `name`, with --resource")
}

// ReadPair takes RESOURCE#SCOPE, RESOURCE SCOPE, or --resource with --scope.
func ReadPair(cmd *cobra.Command, args []string) (names.Pair, error) {
	resource, scope := cmd.Flags().Lookup(flagResource), cmd.Flags().Lookup(flagScope)
	switch {
	case resource.Changed && scope.Changed && len(args) == 0:
		return names.Pair{Resource: resource.Value.String(), Scope: scope.Value.String()}, nil
	case resource.Changed || scope.Changed:
		return names.Pair{}, UsageError(cmd, "give both --resource and --scope, and then no arguments")
	case len(args) == 1:
		if pair, ok := ParsePair(args[0]); ok {
			return pair, nil
		}
		return names.Pair{}, UsageError(cmd, "the scope is missing: write RESOURCE#SCOPE or RESOURCE SCOPE, or use --no-scope if the resource has none")
	case len(args) == 2 && (!strings.Contains(args[0], "#") || !strings.Contains(args[1], "#")):
		return names.Pair{Resource: args[0], Scope: args[1]}, nil
	}
	return names.Pair{}, UsageError(cmd, "give one pair: RESOURCE#SCOPE, RESOURCE SCOPE, or --resource with --scope")
}

// ReadPairs takes the same forms as ReadPair, and also several arguments that are each
// RESOURCE#SCOPE.
func ReadPairs(cmd *cobra.Command, args []string) ([]names.Pair, error) {
	pairs, err := readPairs(cmd, args)
	if slices.ContainsFunc(pairs, func(p names.Pair) bool { return p.Scope == names.NoScope }) {
		return nil, UsageError(cmd, "a scope cannot hold a #; for a resource without scopes, use --no-scope")
	}
	return pairs, err
}

func readPairs(cmd *cobra.Command, args []string) ([]names.Pair, error) {
	var pairs []names.Pair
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
	return []names.Pair{pair}, err
}

// ReadWithoutScopes takes resources' names, as arguments or by --resource, and gives each names.NoScope.
func ReadWithoutScopes(cmd *cobra.Command, args []string) (pairs []names.Pair, err error) {
	if resource := cmd.Flags().Lookup(flagResource); resource.Changed {
		args = append([]string{resource.Value.String()}, args...)
	}
	if len(args) == 0 || cmd.Flags().Changed(flagScope) || slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, "#") }) {
		return nil, UsageError(cmd, "with --no-scope, give only the names of resources")
	}
	for _, name := range args {
		pairs = append(pairs, names.Pair{Resource: name, Scope: names.NoScope})
	}
	return pairs, nil
}
