//go:build !unix

package textfile

import (
	"io/fs"
	"os"
)

// Private always returns true on systems other than Unix. There the folder's access list protects a
// file, and the file's mode means nothing.
func Private(fs.FileInfo) bool { return true }

func copyOwner(*os.File, fs.FileInfo) error { return nil }
