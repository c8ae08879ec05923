package spool

import "strings"

// A file's name ends with its version and its state, as in NAME.v1.open. Versions 1 and 2 have the same
// lines, and differ in what a record may hold.
const (
	firstVersion  = ".v1"
	secondVersion = ".v2"

	openSuffix   = ".open"
	sealedSuffix = ".sealed"
)

// splitName returns a file's NAME and the suffix of its state. Both are empty unless the file is a
// segment of a version that this release reads.
func splitName(file string) (name, state string) {
	for _, version := range [...]string{firstVersion, secondVersion} {
		for _, state := range [...]string{openSuffix, sealedSuffix} {
			if name, ok := strings.CutSuffix(file, version+state); ok {
				return name, state
			}
		}
	}
	return "", ""
}

// Upgrade makes all further segments of version 2. Call it before appending a record that a reader of
// version 1 would deliver only in part: such a reader leaves these files alone.
func (s *Spool) Upgrade() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.version != secondVersion {
		s.version = secondVersion
		s.sealOwn()
	}
}
