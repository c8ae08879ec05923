package umaauthz

import (
	"cmp"
	"context"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// bootstrap turns a denial into an allow if the caller is a bootstrap admin.
func (a *Authorizer) bootstrap(ctx context.Context, c *check, d Decision) Decision {
	admins := c.who.realm.admins
	if len(admins.emails) == 0 || !admins.named(c.who.said().claims) {
		return d
	}
	sure, err := a.verify(ctx, c)
	switch {
	case ctx.Err() != nil:
		return gaveUp(ctx)
	case err != nil:
		return d.withNote("the token names a bootstrap admin, but " + err.Error())
	case !admins.admit(sure.claims) && c.who.realm.name != "":
		return d.withNote("the token names a bootstrap admin, but not by a verified email; verify the address")
	case !admins.admit(sure.claims):
		return d.withNote("the token names a bootstrap admin, but not by a verified email; verify the address, or set " +
			settings.UnverifiedEmail + "=true")
	}
	return Decision{
		Allowed: true, Reason: ReasonBootstrapAdmin, Source: SourceLocal, Outage: d.Outage,
		Detail: "listed in " + settings.BootstrapAdmins,
	}.withNote("otherwise " + string(d.Reason) + ": " + d.Detail)
}

type bootstrapAdmins struct {
	emails     map[string]bool
	unverified bool
}

func newBootstrapAdmins(emails []string, unverified bool) bootstrapAdmins {
	admins := bootstrapAdmins{emails: map[string]bool{}, unverified: unverified}
	for _, email := range emails {
		if email = foldEmail(strings.TrimSpace(email)); email != "" {
			admins.emails[email] = true
		}
	}
	return admins
}

// named is CAIPE's rule, which believes an address or a user name that its holder chose.
func (b bootstrapAdmins) named(token claims.Set) bool {
	return b.emails[foldEmail(cmp.Or(token.String("email"), token.String("preferred_username"), token.String("upn")))]
}

func (b bootstrapAdmins) admit(token claims.Set) bool {
	if b.unverified {
		return b.named(token)
	}
	return token["email_verified"] == true && b.emails[foldEmail(token.String("email"))]
}

// foldEmail ignores ASCII case and ASCII space only. Unicode's rules would let the Kelvin sign pass for a k.
func foldEmail(email string) string {
	folded := []byte(strings.Trim(email, " \t\r\n"))
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] = b + ('a' - 'A')
		}
	}
	return string(folded)
}
