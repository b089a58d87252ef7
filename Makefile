GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := bin/golangci-lint-$(GOLANGCI_LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := bin/apidiff-$(APIDIFF_VERSION)
TAGS := integration,soak
# The packages in which goroutines share memory.
CONCURRENT := . ./sqldriver ./index ./builder ./valuetable ./internal/base/... ./internal/cache/... \
	./internal/data/catalog ./internal/engine/... ./internal/store/... ./internal/front/httpapi

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST ?= dist
FUZZTIME ?= 30s

.PHONY: build test race soak bench lint fuzz dist

# Releases are built without cgo, so that is what is checked.
test soak lint: export CGO_ENABLED = 0

build:
	go build -o bin/ ./cmd/...

# Integration tests disturb the one cluster, so their packages take turns.
test: race
	scripts/need chromium chromium
	scripts/need curl curl
	go test ./...
	go test ./internal/testkit/sim -histories 2000
	scripts/with-cluster go test -p 1 -count 1 -timeout 30m -tags integration ./it/...

# The race detector alone needs cgo.
race:
	scripts/need gcc build-essential
	CGO_ENABLED=1 go test -race $(CONCURRENT)
	CGO_ENABLED=1 go test -race ./internal/testkit/sim -run 'Histories$$' -histories 30

soak:
	scripts/need chromium chromium
	scripts/need curl curl
	go test -timeout 0 ./internal/testkit/sim -histories 100000
	scripts/with-cluster go test -p 1 -count 1 -timeout 0 -tags integration,soak ./it/...

bench: build
	scripts/with-cluster bin/hibase-cli bench --zk 127.0.0.1:2181 --java "$$(scripts/cluster classpath)" $(BENCH)

lint: $(GOLANGCI_LINT) $(APIDIFF)
	go vet -tags $(TAGS) ./...
	go test ./internal/testkit/conventions
	$(GOLANGCI_LINT) run --build-tags $(TAGS) ./...
	scripts/check-api $(APIDIFF)

$(APIDIFF):
	GOBIN="$(CURDIR)/bin" go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv bin/apidiff $@

$(GOLANGCI_LINT):
	mkdir -p bin
	if golangci-lint version --short 2>/dev/null | grep -qx '$(GOLANGCI_LINT_VERSION:v%=%)'; then \
		cp "$$(command -v golangci-lint)" $@; \
	else \
		GOBIN="$(CURDIR)/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION) && \
		mv bin/golangci-lint $@; \
	fi

fuzz:
	scripts/fuzz $(FUZZTIME)

dist:
	scripts/dist '$(VERSION)' '$(DIST)' $(PLATFORMS)
