package umaauthz

import (
	"errors"
	"fmt"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// AttributeTenant is the attribute that names an object's tenant. A request that has it is denied to
// callers of other tenants, whatever the backend, a bootstrap admin or a fallback rule would say.
const AttributeTenant = "tenant_id"

func (c *Config) usesTenants() bool {
	return c.RequireTenant || c.TenantClaim != "" || len(c.CrossTenantRoles) > 0
}

// objectTenant is empty for an object of no tenant.
func objectTenant(attributes claims.Set, required bool) (string, error) {
	value, given := attributes[AttributeTenant]
	tenant := claims.Text(value)
	switch {
	case given && tenant == "":
		return "", errors.New("the attribute " + AttributeTenant + " is empty, or neither text nor a number")
	case !given && required:
		return "", errors.New("the request has no attribute " + AttributeTenant + ", which " + settings.RequireTenant + " demands")
	}
	return tenant, nil
}

// mayEnter says why a caller may not touch a tenant's objects.
func (who *identity) mayEnter(tenant string) error {
	own := who.tenants()
	if slices.Contains(own, tenant) || slices.ContainsFunc(who.realm.crossTenantRoles, who.claims.HasRealmRole) {
		return nil
	}
	if len(own) == 0 {
		return fmt.Errorf("the object belongs to the tenant %.100q, and the caller to none; see %s", tenant, settings.TenantClaim)
	}
	return fmt.Errorf("the object belongs to the tenant %.100q, and the caller to %.100q", tenant, own[0])
}

func (who *identity) tenants() []string {
	switch {
	case who.realm.name != "":
		return []string{who.realm.name}
	case who.realm.cfg.TenantClaim != "":
		return who.claims.Strings(who.realm.cfg.TenantClaim)
	}
	if _, name, ok := splitIssuer(who.caller.Issuer); ok {
		return []string{name}
	}
	return nil
}
