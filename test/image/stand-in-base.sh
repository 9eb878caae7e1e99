#!/usr/bin/env bash
# Makes an image shaped like node:24-slim for a machine with no container registry: Debian, with conda-forge's Node,
# or without micromamba a copy from npm.
# Usage: stand-in-base.sh TAG (as root)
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

if command -v micromamba >/dev/null; then
  micromamba create -qy -p "$work/node" --relocate-prefix /usr/local --always-copy --override-channels -c conda-forge nodejs=24
  cp -a "$work"/node/{bin,lib,ssl} "$root/usr/local"
else
  cd "$work"
  mkdir -p "$root/usr/local/lib/node_modules/npm"
  tar -xzf "$(npm pack --silent "node-linux-$(node -p process.arch)@24")" -C "$root/usr/local" --strip-components=1 package/bin/node
  tar -xzf "$(npm pack --silent npm@11)" -C "$root/usr/local/lib/node_modules/npm" --strip-components=1
  ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  chmod +x "$root/usr/local/lib/node_modules/npm/bin/npm-cli.js"
fi

tar -C "$root" -c . | podman import --quiet --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' - "$1"
