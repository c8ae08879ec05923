// Package trail groups the code behind the audit trail that users do not call. The public side is
// umaauthz/audit.
//
//   - eventschema compiles the JSON schema of an audit event.
//   - spool keeps events on disk while their destination is down.
//   - trailread reads, validates and sorts the events of a file or a MongoDB collection.
//
// From the rest of this module, these packages may import only internal/base, schemas and
// umaauthz/audit. That package itself imports eventschema and spool, so those two cannot import it.
package trail
