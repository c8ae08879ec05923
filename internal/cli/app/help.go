package app

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// addHelp moves the settings' flags out of every command's help, into a topic of their own.
// They are hidden only while help is printed, so that shells still complete them.
func (a *App) addHelp(root *cobra.Command) {
	topic := &cobra.Command{Use: "settings", Short: "The settings that every command takes, as flags or variables"}
	root.AddCommand(topic)
	standard := root.HelpFunc()
	root.SetHelpFunc(func(cmd *cobra.Command, args []string) {
		if cmd == topic {
			_, _ = fmt.Fprint(cmd.OutOrStdout(), settingsHelp())
			return
		}
		for _, flag := range a.settingFlags {
			flag.Hidden = true
		}
		standard(cmd, args)
		_, _ = fmt.Fprintln(cmd.OutOrStdout(), "\nEvery setting has a flag too, such as --keycloak-url: see 'rbacctl help settings'.")
	})

	// Cobra's own help command echoes an unknown topic and exits 0.
	root.InitDefaultHelpCmd()
	for _, help := range root.Commands() {
		if help.Name() == "help" {
			help.Args = knownTopic
		}
	}
}

func knownTopic(help *cobra.Command, args []string) error {
	cmd, rest, _ := help.Root().Find(args)
	if len(rest) > 0 && cmd.HasSubCommands() {
		return unknownCommand(cmd, rest[0])
	}
	return nil
}

func settingsHelp() string {
	var out strings.Builder
	out.WriteString("A flag beats its variable, and the environment beats --env-file.\n" +
		"An empty variable is unset. An empty flag, such as --mongodb-uri=, unsets its variable.\n\n")
	for _, s := range settings.All {
		fmt.Fprintf(&out, "  --%s, %s\n        %s\n", s.Flag, s.Env, s.Help)
		if s.Secret {
			out.WriteString("        Prefer the variable: other users of this machine can see flags.\n")
		}
	}
	return out.String()
}
