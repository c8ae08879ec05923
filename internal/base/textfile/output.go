package textfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// WriteOutput writes a file that the user has named, whole or not at all. A new file gets perm, less
// the umask. An existing one keeps its mode and owner, and a symbolic link keeps pointing to it.
// A pipe, a device or a name such as /dev/stdout cannot be replaced, so it is simply written to.
func WriteOutput(path string, data []byte, perm fs.FileMode) error {
	err := writeOutput(path, data, perm)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return &fs.PathError{Op: failure.Op, Path: path, Err: failure.Err} // The user never named the temporary file.
	}
	return err
}

func writeOutput(path string, data []byte, perm fs.FileMode) error {
	old, err := os.Stat(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	target, descriptor, err := followLinks(path)
	switch {
	case err != nil:
		return err
	case descriptor, old != nil && !old.Mode().IsRegular():
		return withFile(path, os.O_APPEND, func(f *os.File) error { _, err := f.Write(data); return err })
	case old == nil:
		return swapIn(target, data, perm, nil)
	}
	// Renaming would replace even a read-only file, so first see that it may be written.
	if err := withFile(target, 0, func(*os.File) error { return nil }); err != nil {
		return err
	}
	err = swapIn(target, data, 0o600, old)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EROFS) {
		// The folder is closed to us, the file is another user's, or it is mounted into a container.
		return withFile(target, 0, func(f *os.File) error { return overwrite(f, old.Size(), data) })
	}
	return err
}

// followLinks returns the file that path leads to, which need not exist. It stops at the name of an
// open descriptor, because whoever holds that would not see a file that replaced it.
func followLinks(path string) (target string, descriptor bool, err error) {
	const mostLinks = 40
	for range mostLinks {
		folder, name := filepath.Split(path) // Dir would clean "link/..", which changes its meaning.
		if folder, err = filepath.EvalSymlinks(folder + "."); err != nil {
			return "", false, err
		}
		if folder == "/dev/fd" || strings.HasPrefix(folder, "/proc/") {
			return path, true, nil
		}
		path = filepath.Join(folder, name)
		next, notLink := os.Readlink(path)
		if notLink != nil {
			return path, false, nil //nolint:nilerr // The chain of links ends here.
		}
		if path = next; !filepath.IsAbs(next) {
			path = folder + string(filepath.Separator) + next
		}
	}
	return "", false, fmt.Errorf("%s: too many links", path)
}

// swapIn writes a temporary file beside path and renames it. If like is given, the file takes its
// owner and mode.
func swapIn(path string, data []byte, perm fs.FileMode, like fs.FileInfo) error {
	name := filepath.Join(filepath.Dir(path), ".new-"+rand.Text())
	temp, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm) //nolint:gosec // The user names the folder.
	if err != nil {
		return err
	}
	if like != nil {
		if err = copyOwner(temp, like); err == nil {
			err = temp.Chmod(like.Mode().Perm())
		}
	}
	if err == nil {
		_, err = temp.Write(data)
	}
	if err = errors.Join(err, temp.Close()); err == nil {
		err = os.Rename(name, path)
	}
	if err != nil {
		_ = os.Remove(name)
	}
	return err
}

// overwrite fills a file that cannot be renamed over. It grows the file first, so that a full disk
// shows before any old byte is lost.
func overwrite(f *os.File, oldSize int64, data []byte) error {
	size := int64(len(data))
	kept := min(oldSize, size)
	if _, err := f.WriteAt(data[kept:], kept); err != nil {
		return errors.Join(err, f.Truncate(oldSize))
	}
	if _, err := f.WriteAt(data[:kept], 0); err != nil {
		return err
	}
	return f.Truncate(size)
}

func withFile(path string, flag int, use func(*os.File) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|flag, 0) //nolint:gosec // The user names the file.
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}
