# What a release is made of. The Makefile includes this, and CONTRIBUTING.md has the steps.

VERSION := $(shell sed -n 's/^version = "\(.*\)"$$/\1/p' pyproject.toml)
DIST ?= dist
HELM ?= helm
PLATFORMS ?= linux/amd64,linux/arm64
# Such as example.com/team. A registry takes no capitals, which a GitHub owner's name may have.
REGISTRY ?= localhost
registry = $(shell echo '$(REGISTRY)' | tr A-Z a-z)
image = $(registry)/snugfit

.PHONY: pins check-tag wheel image chart publish

# The fewest versions, so that the Python of the tests and that of the image get the same ones.
pins: | $(BIN)/python
	$(PIP_INSTALL) uv
	$(BIN)/uv pip compile deploy/requirements.in --quiet --upgrade --output-file deploy/requirements.txt \
	    --universal --python-version 3.11 --fork-strategy fewest --no-annotate \
	    --custom-compile-command 'make pins'

check-tag:
	@test "$$TAG" = 'v$(VERSION)' || { echo "the tag is '$$TAG', but pyproject.toml has v$(VERSION)" >&2; exit 1; }

wheel: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $(DIST) .

# A platform other than this machine's needs QEMU. An earlier list would keep its old images.
image:
	buildah manifest rm $(image):$(VERSION) >/dev/null 2>&1 || true
	buildah build --file deploy/Dockerfile --platform $(PLATFORMS) --manifest $(image):$(VERSION) \
	    $(if $(BASE_IMAGE),--build-arg BASE=$(BASE_IMAGE)) .

# The packed chart names the image that is published with it.
chart:
	rm -rf $(DIST)/chart && mkdir -p $(DIST) && cp -R deploy/helm/snugfit $(DIST)/chart
	sed 's|^  repository: snugfit$$|  repository: $(image)|' deploy/helm/snugfit/values.yaml > $(DIST)/chart/values.yaml
	$(HELM) package $(DIST)/chart --destination $(DIST)
	rm -rf $(DIST)/chart

publish: check-tag wheel image chart
	buildah manifest push --all $(image):$(VERSION) docker://$(image):$(VERSION)
	$(HELM) push $(DIST)/snugfit-$(VERSION).tgz oci://$(registry)/charts
