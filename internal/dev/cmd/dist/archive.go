package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
)

// pack returns an archive, with the files in one folder that is named like it. Nothing in it tells who
// made it or when.
func (r release) pack(target string, files []file) (name string, archive []byte, err error) {
	folder := "rbacctl_" + r.version + "_" + strings.ReplaceAll(target, "/", "_")
	write, suffix := r.writeTar, ".tar.gz"
	if isWindows(target) {
		write, suffix = r.writeZip, ".zip"
	}
	var out bytes.Buffer
	err = write(&out, folder+"/", files)
	return folder + suffix, out.Bytes(), err
}

func (r release) writeTar(out io.Writer, folder string, files []file) error {
	compressed := gzip.NewWriter(out)
	archive := tar.NewWriter(compressed)
	for _, f := range files {
		header := &tar.Header{Name: folder + f.name, Mode: int64(f.mode), Size: int64(len(f.data)), ModTime: r.date}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(f.data); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

func (r release) writeZip(out io.Writer, folder string, files []file) error {
	archive := zip.NewWriter(out)
	for _, f := range files {
		header := &zip.FileHeader{Name: folder + f.name, Method: zip.Deflate, Modified: r.date}
		header.SetMode(f.mode)
		member, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if _, err := member.Write(f.data); err != nil {
			return err
		}
	}
	return archive.Close()
}
