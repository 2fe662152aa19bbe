package config

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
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
