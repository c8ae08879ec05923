package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/umaauthz/rbac/internal/cli/app"
)

func TestBar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		bar := start(&out, "keycloak", 4)
		bar.Step()
		time.Sleep(2*time.Second + interval/2)
		bar.Stop()
		if want := "keycloak [#####---------------] 1/4 6s left\x1b[K\r\r\x1b[K"; !strings.HasSuffix(out.String(), want) {
			t.Errorf("got %q, want it to end in %q", out.String(), want)
		}
	})
}

func TestNoTerminalNoBar(t *testing.T) {
	bar := Start(&app.App{}, "keycloak", 4)
	bar.Step()
	bar.Stop()
	if bar != nil {
		t.Error("got a bar")
	}
}
