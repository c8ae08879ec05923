// Package stream carries one poller's Updates to many processes, through a Valkey or Redis stream.
// A Relay writes it, and the feed.Source that Open returns reads it.
//
// Valkey is not trusted. Whoever can write to it can add, change, delay, reorder and delete entries,
// and must gain no allow by that. So:
//
//   - A relay signs each message, together with the name of the key that holds it.
//   - A relay numbers its messages. A reader believes that it has seen every event only while it has
//     all of one relay's messages since a checkpoint, which sums up the earlier ones.
//   - Each message has its time. A reader that has no recent one puts all that it holds in doubt.
//
// docs/fleet.md describes the format.
package stream
