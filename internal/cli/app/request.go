package app

import (
	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/umaauthz"
)

// RequestFlags adds the flags that Request reads.
func RequestFlags(cmd *cobra.Command) {
	TokenFlags(cmd)
}

// Request is who asks, and all else that bears on a decision but the pair. Every command that
// asks for a caller builds its request here, so that they agree.
func (a *App) Request(cmd *cobra.Command) (umaauthz.Request, error) {
	token, err := a.Token(cmd)
	return umaauthz.Request{Token: token}, err
}
