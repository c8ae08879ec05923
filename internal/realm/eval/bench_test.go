package eval_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/eval"
)

// crowd is a realm with 500 pairs, each with a permission of its own, and 100 policies.
func crowd(users int) string {
	g := &generator{Rand: rand.New(rand.NewPCG(1, 0))}
	var roles, people, resources, policies []object
	var names []string
	for i := range 100 {
		names = append(names, fmt.Sprint("role", i))
		roles, policies = append(roles, object{"name": names[i]}), append(policies, needsRole(names[i]))
	}
	scopes := []string{"a", "b", "c", "d", "e"}
	for _, name := range names {
		resources = append(resources, object{"name": name, "scopes": refs(scopes)})
		for _, scope := range scopes {
			p := combine(name+scope, "scope", "AFFIRMATIVE", some(g, 1, 3, names)...)
			p["resources"], p["scopes"] = []string{name}, []string{scope}
			policies = append(policies, p)
		}
	}
	for i := range users {
		people = append(people, object{"username": fmt.Sprint("user", i), "enabled": true, "realmRoles": some(g, 1, 8, names)})
	}
	return asJSON(object{"realm": "crowd", "roles": object{"realm": roles}, "users": people, "clients": []object{{
		"clientId": "app", "authorizationServicesEnabled": true, "authorizationSettings": object{"resources": resources, "policies": policies},
	}}})
}

// BenchmarkEveryUserAndPair includes loading. The time for each user should not grow with their number.
func BenchmarkEveryUserAndPair(b *testing.B) {
	for _, users := range []int{1000, 10_000, 100_000} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			text := crowd(users)
			for b.Loop() {
				model := compile(b, text, eval.Options{})
				for _, name := range model.Users() {
					evaluation := model.Evaluate(user(b, model, name))
					for _, p := range model.Pairs() {
						evaluation.Verdict(p)
					}
				}
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*users), "µs/user")
		})
	}
}
