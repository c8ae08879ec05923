// Rbacctl asks Keycloak whether a token may do resource#scope, and says why not.
package main

import (
	"os"

	"github.com/umaauthz/rbac/internal/cli"
)

func main() { os.Exit(cli.Main()) }
