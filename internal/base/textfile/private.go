package textfile

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// Replace writes a file whole or not at all, so that other processes never see half of it.
func Replace(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return swapIn(path, data, 0o600, nil)
}

// ReadPrivate returns the first limit bytes of a file, unless somebody else could have written it.
func ReadPrivate(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // The operator names the folder.
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || !Private(info) {
		return nil, fmt.Errorf("%s belongs to another user, or others may write to it", path)
	}
	return io.ReadAll(io.LimitReader(file, limit))
}
