// Package cases holds the built-in cases of "rbacctl parity", and the realm that they are asked in.
package cases

import _ "embed" // for go:embed

var (
	//go:embed contract.yaml
	contract string
	//go:embed objects.yaml
	objects string
	//go:embed standin.yaml
	standIn string
)

// Contract returns the cases, with the answers that the contract gives.
func Contract() []byte { return []byte(contract) }

// Objects returns the cases about owned and shared objects.
func Objects() []byte { return []byte(objects) }

// StandIn returns the people and permissions of the stand-in Keycloak.
func StandIn() []byte { return []byte(standIn) }
