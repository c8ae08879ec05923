// Rbacctl asks Keycloak whether a token may do resource#scope, and says why not.
package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"github.com/umaauthz/rbac/internal/cli"
)

func main() {
	postponeFirstCollection()
	os.Exit(cli.Main())
}

// postponeFirstCollection moves it from a heap of 4 MB, which start-up alone nearly fills, to one of
// 16 MB, which a short command never reaches. After it the collector keeps its usual pace.
func postponeFirstCollection() {
	if os.Getenv("GOGC") != "" {
		return
	}
	usual := debug.SetGCPercent(400)
	runtime.AddCleanup(new(*byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
