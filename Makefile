# Each target installs what it lacks, and says so first. ARGS goes to pytest or the script: make test ARGS='-k jwt'

CARGO_TARGET_DIR ?= target
TARGET := $(abspath $(CARGO_TARGET_DIR))
DEBUG := $(TARGET)/debug/sluicegate
RELEASE := $(TARGET)/release/sluicegate
RELEASED ?= $(TARGET)/0.1.0/debug/sluicegate
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
DIST = sluicegate-$(VERSION)-$(shell rustc --print host-tuple)
SCRIPTS = $(shell git grep -lE '^(\#!.*\b(ba)?sh$$|\# shellcheck shell)' -- ':!*.md' ':!*.py' ':!*.rs' ':!*.yaml')

export PATH := $(CURDIR)/.venv/bin:$(PATH):/usr/sbin

.PHONY: help demo test e2e packaging upgrade lint bench fuzz soak dist generate release

help: ## This list
	@sed -n 's/^\([a-z0-9]*\):.*## /\1\t/p' Makefile | expand -t 12

demo: ## What one DataPolicy lets three callers read and write
	cargo run --locked --bin sluicegate -- demo $(ARGS)

test: ## Unit tests, then the built binary against real servers and a real API server
	e2e/install python peers apiserver
	cargo test --locked --workspace
	cargo build --locked --workspace --bins --examples
	SLUICEGATE_BIN=$(DEBUG) .venv/bin/pytest e2e --ignore e2e/pods --ignore e2e/packaging --ignore e2e/soak --ignore e2e/upgrade $(ARGS)

e2e: ## The image and the charts, on a cluster with real pods
	e2e/install python node
	e2e/images sluicegate $(TARGET)/images/sluicegate.tar
	e2e/images upstream $(TARGET)/images/upstream.tar
	e2e/cluster --pods --image $(TARGET)/images/sluicegate.tar --image $(TARGET)/images/upstream.tar -- \
		.venv/bin/pytest e2e/pods $(ARGS)

packaging: ## Each way to install the binary, from the last commit
	e2e/install python
	.venv/bin/pytest e2e/packaging $(ARGS)

upgrade: $(RELEASED) ## The gateway of 0.1.0, on today's bundles
	e2e/install python
	cargo build --locked --workspace --bins
	SLUICEGATE_BIN=$(DEBUG) SLUICEGATE_RELEASED_BIN=$(RELEASED) .venv/bin/pytest e2e/upgrade $(ARGS)

$(TARGET)/0.1.0/debug/sluicegate:
	mkdir -p $(TARGET)/0.1.0/source
	git archive 5e2e215 | tar -xC $(TARGET)/0.1.0/source
	cargo build --locked --bin sluicegate --manifest-path $(TARGET)/0.1.0/source/Cargo.toml --target-dir $(TARGET)/0.1.0

lint: ## rustfmt, Clippy, ShellCheck, Ruff and mypy
	e2e/install python lint
	cargo fmt --all --check
	shellcheck -x $(SCRIPTS)
	.venv/bin/ruff check
	.venv/bin/mypy
	cargo clippy --locked --workspace --all-targets -- -D warnings

bench: release ## The figures in docs/performance.md
	e2e/install python bench apiserver
	SLUICEGATE_BIN=$(RELEASE) bench/run $(ARGS)

fuzz: ## Each fuzz target in turn
	fuzz/run $(ARGS)

soak: release ## Ten minutes of swaps and faults under load
	e2e/install python apiserver
	SLUICEGATE_BIN=$(RELEASE) PYTHONPATH=e2e .venv/bin/python e2e/soak/soak.py $(ARGS)

dist: ## An archive of the binary, with its checksum, in dist/
	cargo build --locked --profile dist --bin sluicegate
	rm -rf dist/$(DIST) && mkdir -p dist/$(DIST)
	cp $(TARGET)/dist/sluicegate LICENSE README.md dist/$(DIST)/
	cd dist && tar -czf $(DIST).tar.gz $(DIST) && rm -r $(DIST) && shasum -a 256 $(DIST).tar.gz >$(DIST).tar.gz.sha256

generate: ## Write the CRDs from their Rust types, and each copy that Helm or kustomize needs
	cargo run --locked --bin sluicegate -- crds --dir config/crd
	cargo run --locked --quiet --bin sluicegate -- schema --markdown > docs/reference.md
	cp $(filter-out %/kustomization.yaml,$(wildcard config/crd/*.yaml)) charts/sluicegate-operator/generated/
	cp charts/sluicegate-gateway/dashboards/*.json config/overlays/monitoring/

release:
	cargo build --locked --release --workspace
