package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/sib9timed/sib9timed/internal/daemon/sources"
	"github.com/sib9timed/sib9timed/internal/text/textfile"
)

// CheckHook reports a hook that cannot run, before a warning has to show it.
func (c *Config) CheckHook() error {
	if len(c.Warnings.Hook) == 0 {
		return nil
	}
	if _, err := exec.LookPath(c.Warnings.Hook[0]); err != nil {
		return fmt.Errorf("warnings.hook: %w", err)
	}
	return nil
}

// CheckFiles reports a missing file or folder that the daemon cannot start without.
func (c *Config) CheckFiles() error {
	for _, s := range c.Sources {
		if _, err := os.Stat(s.Where); s.Kind == "replay" && err != nil {
			return err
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
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && c.Has(sources.MadeUp) {
		return nil
	} else if err != nil {
		return Error{err}
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.UTF8(f), maxFile))
	if err != nil {
		return Error{fmt.Errorf("%s: %w", path, err)}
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
