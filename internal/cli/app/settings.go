package app

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/envfile"
)

func (a *App) addGlobalFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.Var(&onceValue{value: &a.envFile}, "env-file", "read settings from this .env `file`")
	flags.BoolVar(&a.verbose, "verbose", false, "log everything, not only warnings")
	for _, s := range settings.All {
		// The library parses every value, so a flag accepts the same values as its variable.
		switch s.Env {
		case settings.ProviderResources: // If the last of several won, an engine would silently cover less.
			flags.Var(&onceValue{value: new(string)}, s.Flag, s.Help)
		case settings.Provider:
			flags.Var(&providerValue{app: a}, s.Flag, s.Help)
		default:
			flags.String(s.Flag, "", s.Help)
		}
		a.settingFlags[s.Env] = flags.Lookup(s.Flag)
		if s.Bool {
			a.settingFlags[s.Env].NoOptDefVal = "true"
		}
	}
}

// Getenv returns a variable from its flag, else from the environment, else from --env-file.
func (a *App) Getenv(name string) string {
	if flag := a.settingFlags[name]; flag != nil && flag.Changed {
		return flag.Value.String()
	}
	return cmp.Or(a.processEnv[name], a.fileEnv[name])
}

// hideSyncSecrets tells Safe of the secrets that the library reads, which do not pass through ReadSecret.
func (a *App) hideSyncSecrets() {
	env := settings.NewReader(a.Getenv)
	a.secrets.add(env.Text(settings.ServiceClientSecret))
	if address, err := url.Parse(env.Text(settings.SyncURL)); err == nil {
		password, _ := address.User.Password()
		a.secrets.add(password)
	}
}

// Environ returns the environment for a child process. It has every variable that Getenv knows, except
// the secret settings and the RBAC_ variables, which hold rbacctl's own credentials.
func (a *App) Environ() []string {
	names := append(settings.Names(), a.SetVariables()...)
	slices.Sort(names)
	var env []string
	for _, name := range slices.Compact(names) {
		secret := slices.ContainsFunc(settings.All, func(s settings.Setting) bool { return s.Env == name && s.Secret })
		if value := a.Getenv(name); value != "" && !secret && !settings.HasPrefix(name) {
			env = append(env, name+"="+value)
		}
	}
	return env
}

func (a *App) loadEnvFile() error {
	if a.envFile == "" {
		return nil
	}
	entries, err := envfile.Read(a.envFile)
	if err != nil {
		return fmt.Errorf("--env-file: %w", err)
	}
	known := settings.Names()
	for _, entry := range entries {
		a.fileEnv[entry.Name] = entry.Value
		a.filePlaces[entry.Name] = fmt.Sprintf("%s: line %d: ", a.envFile, entry.Line)
	}
	for _, entry := range entries {
		if err := a.reviewEntry(entry, known); err != nil {
			return err
		}
	}
	return nil
}

// reviewEntry reports a line of the env file that probably does not do what its author intended.
func (a *App) reviewEntry(entry envfile.Entry, known []string) error {
	place := a.filePlaces[entry.Name] + entry.Name
	switch meant := settings.NearMiss(entry.Name, known); {
	case meant != "" && a.fileEnv[meant] == "" && !settings.HasPrefix(entry.Name): // WarnOfUnknownVariables has the others.
		a.Log.Warn(place + " is not a setting; did you mean " + meant + "?")
	case !slices.Contains(known, entry.Name):
	case entry.Name != settings.Token && strings.Contains(entry.Value, "\n"):
		return fmt.Errorf("--env-file: %s runs over several lines; close its quote on the same line", place)
	case !entry.Literal && strings.Contains(entry.Value, "${"):
		a.Log.Warn(place + " holds ${...}, which is not expanded; write the value out, or put it in single quotes if it is meant as it stands")
	}
	return nil
}
