package names

// IsBackend reports whether a backend may have this name, which becomes the source of its decisions
// and goes into the audit trail. The name must consist of lower-case letters, digits and "_". It
// must not be "cache", or the backend's answers would look like cache hits.
func IsBackend(name string) bool { return consistsOf(name, kindByte) && name != "cache" }
