package scratchdb

import "testing"

func TestRedirect(t *testing.T) {
	for uri, want := range map[string]string{
		"mongodb://h":                                       "mongodb://h",
		"mongodb://u:p@h/?tls=true":                         "mongodb://u:p@h/?tls=true",
		"mongodb://h1,h2/caipe":                             "mongodb://h1,h2/scratch",
		"mongodb://u:p@h/caipe":                             "mongodb://u:p@h/scratch?authSource=caipe",
		"mongodb://u:p@h/caipe?tls=true":                    "mongodb://u:p@h/scratch?tls=true&authSource=caipe",
		"mongodb://u:p@h/caipe?authSource=admin":            "mongodb://u:p@h/scratch?authSource=admin",
		"mongodb://u@h/caipe?authMechanism=MONGODB-X509":    "mongodb://u@h/scratch?authMechanism=MONGODB-X509",
		"mongodb+srv://u:p@db.example.com/caipe?w=majority": "mongodb+srv://u:p@db.example.com/scratch?w=majority",
	} {
		if got := redirect(uri, "scratch"); got != want {
			t.Errorf("%s: got %s, want %s", uri, got, want)
		}
	}
}
