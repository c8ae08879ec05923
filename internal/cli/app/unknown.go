package app

import (
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// FlagPersonas names a file that may give variables a meaning. When it is set, the warnings about
// unknown variables wait until that file has been read.
const FlagPersonas = "personas"

// ListsUnknownVariables is the annotation of a command that reports unknown variables in its results.
const ListsUnknownVariables = "lists-unknown-variables"

func warnsLater(cmd *cobra.Command) bool {
	_, lists := cmd.Annotations[ListsUnknownVariables]
	personas := cmd.Flags().Lookup(FlagPersonas)
	return lists || personas != nil && personas.Value.String() != ""
}

// SetVariables lists the names that have a value in the environment or in --env-file, in order.
func (a *App) SetVariables() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a.processEnv)), maps.Keys(a.fileEnv))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return a.Getenv(name) == "" })
}

// WarnOfUnknownVariables warns of each RBAC_ variable that is no setting and is not listed in used.
func (a *App) WarnOfUnknownVariables(used ...string) {
	for _, name := range a.SetVariables() {
		if settings.Unknown(name) && !slices.Contains(used, name) {
			a.Log.Warn(a.filePlaces[name] + settings.UnknownWarning(name))
		}
	}
}
