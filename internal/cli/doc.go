// Package cli is the rbacctl command line. This package holds the root command and the list of
// commands.
//
// Each command has a package whose name ends in "cmd", such as checkcmd. They all build on app,
// which provides the streams, settings, secrets, logins and exit codes. The other packages are:
//
//   - doctor and parity, which do the work of the commands with those names;
//   - personas and realmsource, which give commands their tokens and their realm;
//   - envfile, junit and progress, which read .env files, write reports and draw a progress bar;
//   - tablelint, which "matrix lint" and "routes lint" share;
//   - tracing, which sets up OpenTelemetry for the servers;
//   - clitest, which runs a command inside a test.
//
// These packages may import anything in the module except internal/dev. No other part of the
// product may import cobra.
package cli
