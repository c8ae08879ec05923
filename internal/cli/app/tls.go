package app

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/serving"
)

// TLSFlags are the flags that make all of a server's listeners serve TLS.
type TLSFlags struct {
	cmd               *cobra.Command
	certFile, keyFile string
}

// Add gives the flags to a command.
func (f *TLSFlags) Add(cmd *cobra.Command) {
	f.cmd = cmd
	OnceFlag(cmd, &f.certFile, serving.CertFlag, "serve TLS on every listener, with the certificate chain in this PEM `file`; a renewal needs no restart")
	OnceFlag(cmd, &f.keyFile, serving.KeyFlag, "the PEM `file` with that certificate's private key")
}

// Load returns nil if neither flag was given. An empty value is an error, so that an unset shell
// variable cannot turn TLS off.
func (f *TLSFlags) Load(log *slog.Logger) (*serving.Certificate, error) {
	switch flags := f.cmd.Flags(); {
	case !flags.Changed(serving.CertFlag) && !flags.Changed(serving.KeyFlag):
		return nil, nil
	case f.certFile == "" || f.keyFile == "":
		return nil, UsageError(f.cmd, "TLS needs a file for both --%s and --%s", serving.CertFlag, serving.KeyFlag)
	}
	return serving.LoadCertificate(f.certFile, f.keyFile, log)
}
