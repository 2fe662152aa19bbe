version: "2"
linters:
  default: standard
  enable: [depguard, errorlint, gocyclo, nilerr, unconvert, unparam]
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [gocyclo]
  settings:
    gocyclo:
      min-complexity: 20
    staticcheck:
      dot-import-whitelist: [github.com/sib9timed/sib9timed/internal/wire/per]
    # Each layer of docs/architecture.md may import only those below it. Tests may import any.
    depguard:
      rules:
        daemon:
          files: ["**/internal/daemon/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
        lab:
          files: ["**/internal/lab/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
        core:
          files: ["**/internal/core/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
        engines:
          files: ["**/clock/**", "**/ntpserve/**", "**/internal/emulator/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
            - pkg: github.com/sib9timed/sib9timed/internal/core
        feeds:
          files: ["**/source/*/*.go", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
            - pkg: github.com/sib9timed/sib9timed/internal/core
            - pkg: github.com/sib9timed/sib9timed/clock
            - pkg: github.com/sib9timed/sib9timed/ntpserve
            - pkg: github.com/sib9timed/sib9timed/internal/emulator
        host:
          files: ["**/internal/host/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
            - pkg: github.com/sib9timed/sib9timed/internal/core
            - pkg: github.com/sib9timed/sib9timed/clock
            - pkg: github.com/sib9timed/sib9timed/ntpserve
            - pkg: github.com/sib9timed/sib9timed/internal/emulator
            - pkg: github.com/sib9timed/sib9timed/source/
        wire:
          files: ["**/internal/wire/**", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
            - pkg: github.com/sib9timed/sib9timed/internal/core
            - pkg: github.com/sib9timed/sib9timed/clock
            - pkg: github.com/sib9timed/sib9timed/ntpserve
            - pkg: github.com/sib9timed/sib9timed/internal/emulator
            - pkg: github.com/sib9timed/sib9timed/source/
            - pkg: github.com/sib9timed/sib9timed/internal/host
        base:
          files: ["**/convert/**", "**/internal/text/**", "**/source/*.go", "!$test"]
          deny:
            - pkg: github.com/sib9timed/sib9timed/internal/testkit
            - pkg: github.com/sib9timed/sib9timed/internal/daemon
            - pkg: github.com/sib9timed/sib9timed/internal/lab
            - pkg: github.com/sib9timed/sib9timed/internal/core
            - pkg: github.com/sib9timed/sib9timed/clock
            - pkg: github.com/sib9timed/sib9timed/ntpserve
            - pkg: github.com/sib9timed/sib9timed/internal/emulator
            - pkg: github.com/sib9timed/sib9timed/source/
            - pkg: github.com/sib9timed/sib9timed/internal/host
            - pkg: github.com/sib9timed/sib9timed/internal/wire
formatters:
  enable: [gofmt]
issues:
  max-same-issues: 0
  max-issues-per-linter: 0
