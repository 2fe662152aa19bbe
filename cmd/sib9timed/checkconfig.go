package main

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"github.com/sib9timed/sib9timed/internal/daemon"
	"github.com/sib9timed/sib9timed/internal/daemon/config"
)

var checkConfigCommand = command{
	name: "check-config", operands: "[FILE]", summary: "Check a configuration file",
	setup: func(flags *pflag.FlagSet) action {
		path := flags.String("config", "", "the `FILE`, if not given as an operand (default "+config.DefaultPath+")")
		return func(_ context.Context, args []string) error {
			if len(args) > 0 {
				*path = args[0]
			}
			cfg, err := config.Load(*path)
			if err != nil {
				return err
			}
			if err := cfg.Resolve(); err != nil {
				return config.Error{Err: err}
			}
			if _, err := daemon.ReadAccess(cfg, daemon.NewLog("warn", os.Stderr)); err != nil {
				return err
			}
			if _, err := cfg.Leaps(); err != nil {
				complain("the built-in leap second table would be used: %v", err)
			}
			for _, err := range []error{cfg.CheckHook(), cfg.CheckFiles(), cfg.CheckReader("sib9timed")} {
				if err != nil {
					complain("on this host: %v", err)
				}
			}
			name := cmp.Or(*path, config.DefaultPath)
			if _, err := os.Stat(name); err != nil {
				fmt.Printf("There is no %s, so the defaults apply.\n", name)
			} else {
				fmt.Println(name, "is valid.")
			}
			cfg.Summary().Print(os.Stdout, "  ")
			return nil
		}
	},
}
