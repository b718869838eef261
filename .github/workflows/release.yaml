name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  checks:
    uses: ./.github/workflows/checks.yaml

  publish:
    needs: checks
    runs-on: ubuntu-24.04  # It has Python, buildah, Helm and gh.
    permissions:
      contents: write
      packages: write
    env:
      TAG: ${{ github.ref_name }}
      REGISTRY: ${{ vars.REGISTRY }}
      REGISTRY_USER: ${{ secrets.REGISTRY_USER || github.actor }}
      REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD || github.token }}
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: echo "Publishing to ${REGISTRY:?is a variable that the repository must set}"
      - run: sudo apt-get update && sudo apt-get install --yes qemu-user-static
      - run: buildah login "${REGISTRY%%/*}" -u "$REGISTRY_USER" --password-stdin <<< "$REGISTRY_PASSWORD"
      - run: helm registry login "${REGISTRY%%/*}" -u "$REGISTRY_USER" --password-stdin <<< "$REGISTRY_PASSWORD"
      - run: make publish
      - run: gh release create "$TAG" dist/*.whl dist/*.tgz --verify-tag --generate-notes
