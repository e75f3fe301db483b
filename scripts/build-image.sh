#!/usr/bin/env bash
# Builds the image as localhost/onebit-precoder with neither a Docker engine nor an image registry, on a
# minimal Debian made here. Needs root, and Debian's buildah and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
base=localhost/onebit-base

if ! buildah inspect --type image "$base" >/dev/null 2>&1; then
    container=$(buildah from scratch)
    trap 'buildah rm "$container" >/dev/null' EXIT
    root=$(buildah mount "$container")
    debootstrap --variant=minbase --include=ca-certificates,python3,python3-venv bookworm "$root" | tail -n 1
    rm -rf "$root"/var/cache/apt/archives/*.deb "$root"/var/lib/apt/lists/*
    buildah commit --quiet "$container" "$base"
fi

buildah rmi localhost/onebit-precoder >/dev/null 2>&1 || true # or each build would leave a gigabyte behind
# The OCI format has no HEALTHCHECK. This machine's certificates let pip through a site's proxy.
buildah bud --format docker --pull-never --build-arg BASE_IMAGE="$base" --tag localhost/onebit-precoder \
    --volume /etc/ssl/certs:/etc/ssl/certs:ro .
