package names

// Reasons lists the contract's seven reasons, for whatever reads one from a file or a flag.
func Reasons() []string {
	return []string{
		"OK", "OK_ROLE_FALLBACK", "OK_BOOTSTRAP_ADMIN", "DENY_NO_CAPABILITY", "DENY_PDP_UNAVAILABLE", "DENY_INVALID_TOKEN", "DENY_RESOURCE_UNKNOWN",
	}
}
