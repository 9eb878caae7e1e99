#!/usr/bin/env bash
# Makes an image shaped like node:24-slim for a machine with no container registry: Debian, with conda-forge's Node.
# Usage: stand-in-base.sh TAG (as root, with debootstrap and micromamba)
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

source_of() { apt-get indextargets --format '$(RELEASE) $(REPO_URI)' | grep -v -e security -e updates -e backports; }
[ -n "$(source_of || true)" ] || apt-get update -qq
read -r release mirror < <(source_of | grep "^$(. /etc/os-release && echo "$VERSION_CODENAME") ")
debootstrap --variant=minbase "$release" "$root" "$mirror" >"$work/log" || { tail "$work/log"; exit 1; }
chroot "$root" useradd --uid 1000 --create-home node
rm -rf "$root"/var/cache/apt/archives/*.deb "$root"/var/lib/apt/lists/* "$root"/usr/share/{doc,man,locale}

micromamba create -qy -p "$work/node" --relocate-prefix /usr/local --always-copy --override-channels -c conda-forge nodejs=24
cp -a "$work"/node/{bin,lib,ssl} "$root/usr/local"

tar -C "$root" -c . | podman import --quiet --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' - "$1"
