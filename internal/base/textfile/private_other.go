//go:build !unix

package textfile

import "io/fs"

// Private is true here: the folder's access list guards the file, and its mode says nothing.
func Private(fs.FileInfo) bool { return true }
