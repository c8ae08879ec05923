package devserver

import "context"

const helmVersion = "4.2.0"

// HelmProgram returns the path of helm, which it installs if need be.
func HelmProgram(ctx context.Context) (string, error) {
	return condaProgram(ctx, "helm", "kubernetes-helm", helmVersion)
}
