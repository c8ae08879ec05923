package realm_test

import (
	"fmt"
	"log"

	"github.com/umaauthz/rbac/umaauthz/realm"
)

func Example() {
	// In this realm, viewing a doc needs the role admin. Ann has it, and Bob does not.
	// To read a file instead, call realm.Load("shop-realm.json", ...).
	r, err := realm.Parse([]byte(shop), realm.Options{Client: "app"})
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range []string{"ann", "bob"} {
		user, err := r.User(name)
		if err != nil {
			log.Fatal(err)
		}
		x := user.Explain("doc", "view")
		fmt.Printf("%s: %s, %s\n", name, x.Verdict, x.Cause)
		for _, remedy := range x.Remedies {
			fmt.Println(name, remedy)
		}
	}
	// Output:
	// ann: allow, granted by permission `viewing`
	// bob: deny, refused by permission `viewing`
	// bob needs realm role `admin`
}
