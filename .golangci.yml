version: "2"

run:
  build-tags: [integration]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, misspell, nilerr, unconvert, usestdlibvars, wastedassign]
  exclusions:
    presets: [std-error-handling]
  settings:
    usestdlibvars:
      http-method: false # HBase and the nodes have calls named Get and Patch
    misspell:
      ignore-rules: [cancelled, cancelling]

formatters:
  enable: [gofmt]
