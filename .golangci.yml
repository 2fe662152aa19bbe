version: "2"
linters:
  default: standard
  enable: [errorlint, nilerr, unconvert, unparam]
  exclusions:
    presets: [std-error-handling]
  settings:
    staticcheck:
      dot-import-whitelist: [github.com/sib9timed/sib9timed/internal/wire/per]
formatters:
  enable: [gofmt]
issues:
  max-same-issues: 0
