package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
)

// CheckHook reports a hook that cannot run, before a warning has to show it.
func (c *Config) CheckHook() error {
	return errors.Join(findHook("warnings.hook", c.Warnings.Hook), findHook("clock.hook", c.Clock.Hook))
}

func findHook(key string, command []string) error {
	if len(command) == 0 {
		return nil
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// CheckReader reports a secret that the service's user cannot read, although root can.
func (c *Config) CheckReader(name string) error {
	u, noUser := user.Lookup(name)
	files := []string{c.NTP.KeyFile, c.NTS.KeyFile, c.NTS.CertFile}
	for _, s := range c.Sources {
		files = append(files, s.CAFile)
	}
	for _, path := range files {
		var file unix.Stat_t
		if noUser != nil || unix.Stat(path, &file) != nil {
			continue
		}
		right := uint32(unix.S_IROTH)
		if fmt.Sprint(file.Uid) == u.Uid {
			right = unix.S_IRUSR
		} else if fmt.Sprint(file.Gid) == u.Gid {
			right = unix.S_IRGRP
		}
		if file.Mode&right == 0 {
			return fmt.Errorf("the user %s cannot read %s: chown root:%[1]s and chmod 640 it", name, path)
		}
	}
	return nil
}

// CheckFiles reports a missing file or folder that the daemon cannot start without.
func (c *Config) CheckFiles() error {
	for _, s := range c.Sources {
		if _, err := os.Stat(s.Where); s.Kind == "replay" && err != nil {
			return err
		}
		if _, err := os.Stat(s.CAFile); s.CAFile != "" && err != nil {
			return fmt.Errorf("ca_file: %w", err)
		}
	}
	if _, err := os.Stat(filepath.Dir(c.Record.File)); err != nil {
		return fmt.Errorf("record.file: %w", err)
	}
	return nil
}

// maxInherited is as many servers as it takes to outvote a wrong one.
const maxInherited = 4

// Inherit adds the NTP servers that a file lists, if it exists: names parted by
// white space, with comments after #.
func (c *Config) Inherit(path string) error {
	text, err := textfile.Read(path, maxFile)
	if errors.Is(err, fs.ErrNotExist) || err == nil && c.Has(sources.MadeUp) {
		return nil
	} else if err != nil {
		return Error{err}
	}
	hosts := strings.Fields(regexp.MustCompile(`#[^\r\n]*`).ReplaceAllString(string(text), ""))
	for _, host := range hosts[:min(len(hosts), maxInherited)] {
		s, err := ParseSource("ntp:" + host)
		if err != nil {
			return Error{fmt.Errorf("%s: %w", path, err)}
		}
		s.Inherited = true
		if more, refused := addSource(c.Sources, s); refused == nil { // those of the configuration come first
			c.Sources = more
		}
	}
	return nil
}
