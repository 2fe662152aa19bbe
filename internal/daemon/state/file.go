// Package state keeps small files that must survive a power cut at any instant.
package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	version = 1
	maxFile = 8 << 20
)

// Disk is where small files are kept.
type Disk interface {
	// Read returns at most 8 MiB.
	Read(path string) ([]byte, error)
	// Replace gives path new content, or leaves the old whole.
	Replace(path string, content []byte) error
	MakeFolder(path string) error
	// Private returns a Disk whose files only their owner can read.
	Private() Disk
}

// Files is the host's Disk.
type Files struct{ private bool }

// Private implements Disk.
func (Files) Private() Disk { return Files{private: true} }

// MakeFolder implements Disk.
func (Files) MakeFolder(path string) error { return os.MkdirAll(path, 0o755) }

// Read implements Disk.
func (Files) Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFile))
}

// Replace implements Disk.
func (files Files) Replace(path string, content []byte) error {
	mode := fs.FileMode(0o644)
	if files.private {
		mode = 0o600
	}
	next := path + ".new"
	_ = os.Remove(next) // left by a crash
	f, err := os.OpenFile(next, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	// Whatever the umask is, every user must be able to read a zone file.
	if err = errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err == nil {
		err = os.Rename(next, path)
	}
	if err != nil {
		_ = os.Remove(next)
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// envelope has a checksum because flash can rot into other valid digits.
type envelope struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	CRC     uint32          `json:"crc32"`
	Data    json.RawMessage `json:"data"`
}

// Save stores a value under the name of its format.
func Save(disk Disk, path, format string, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	content, err := json.Marshal(envelope{format, version, crc32.ChecksumIEEE(data), data})
	if err != nil {
		return err
	}
	return disk.Replace(path, append(content, '\n'))
}

// Load returns the zero value for a missing file and, with an error, for a damaged one.
func Load[T any](disk Disk, path, format string) (zero T, err error) {
	content, err := disk.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return zero, nil
	} else if err != nil {
		return zero, err
	}
	v, err := Decode[T](bytes.NewReader(content), format)
	if err != nil {
		return zero, fmt.Errorf("%s: %w", path, err)
	}
	return v, nil
}

// Decode reads what Save wrote.
func Decode[T any](r io.Reader, format string) (v T, err error) {
	var e envelope
	switch err := json.NewDecoder(io.LimitReader(r, maxFile)).Decode(&e); {
	case err != nil:
		return v, fmt.Errorf("damaged: %w", err)
	case e.Format != format || e.Version != version:
		return v, fmt.Errorf("format %.40q version %d: this program reads %s version %d", e.Format, e.Version, format, version)
	case e.CRC != crc32.ChecksumIEEE(e.Data):
		return v, errors.New("damaged: the checksum is wrong")
	}
	return v, json.Unmarshal(e.Data, &v)
}
