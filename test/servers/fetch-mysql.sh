#!/usr/bin/env bash
# Unpacks Oracle's MySQL into .cache/mysql, unless it is there. Debian has it only in the sid suite, so it comes with
# sid's own libraries, through an apt that shares no state with the machine's. Installs nothing, and needs no root.
set -euo pipefail
cache=$(cd "$(dirname "$0")/../.." && pwd)/.cache
[ ! -d "$cache/mysql" ] || exit 0

# apt's downloader and the server each run as a user of their own.
umask 022
mkdir -p "$cache"
work=$(mktemp -d)
tree=$(mktemp -d "$cache/mysql.XXXXXX")
trap 'rm -rf "$work" "$tree"' EXIT
chmod 755 "$work" "$tree"

release=$(. /etc/os-release && [ "$ID" = debian ] && echo "${VERSION_CODENAME:-}") || true
mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
  awk -v release="$release" '($1 == release || $1 == "stable") && !found++ { print $2 }') || true
if [ -z "$release" ] || [ -z "$mirror" ]; then
  echo "Found no Debian mirror in apt's sources. Set MYSQL_BIN to the folder of a MySQL's mysqld." >&2
  exit 1
fi

# Usage: download SUITE KEYRING PACKAGE. Leaves the package, and all that it depends on, in $work/SUITE/archives.
download() {
  local dir=$work/$1
  mkdir -p "$dir"/{lists/partial,archives/partial,none}
  touch "$dir/status"
  echo "deb [signed-by=$2] $mirror $1 main" >"$dir/sources.list"
  cat >"$dir/apt.conf" <<CONF
Dir::Etc { SourceList "$dir/sources.list"; SourceParts "$dir/none"; Preferences "$dir/status"; PreferencesParts "$dir/none"; };
Dir::State "$dir";
Dir::State::status "$dir/status";
Dir::Cache "$dir";
Acquire::Languages "none";
Acquire::Retries "3";
#clear APT::Default-Release;
#clear APT::Update;
CONF
  apt-get -c "$dir/apt.conf" -qq update --error-on=any
  apt-get -c "$dir/apt.conf" -qq install --download-only --no-install-recommends "$3" >/dev/null
}

echo "Fetching MySQL from Debian's sid suite"
# The installed keyring may be older than sid's keys. It does vouch for its own release's update, which has them.
keyring=usr/share/keyrings/debian-archive-keyring.gpg
download "$release" "/$keyring" debian-archive-keyring
dpkg-deb -x "$work/$release"/archives/debian-archive-keyring_*.deb "$work/keys"
download sid "$work/keys/$keyring" mysql-server-core

for package in "$work"/sid/archives/{lib,zlib,mysql-server-core}*.deb; do dpkg-deb -x "$package" "$work/all"; done
mkdir "$tree"/{bin,lib,share}
cp "$work/all/usr/sbin/mysqld" "$tree/bin"
cp -r "$work/all/usr/lib/mysql/plugin" "$tree/lib"
cp -r "$work/all/usr/share/mysql/english" "$tree/share"
# Only the libraries that mysqld loads, since the tree may have to be copied for each server.
loader=$(find "$work/all/usr/lib" -type f -name 'ld-linux*' -print -quit)
cp "$loader" "$tree/lib/ld.so"
"$loader" --library-path "${loader%/*}:$work/all/usr/lib/mysql/private" --list "$tree/bin/mysqld" |
  awk '$2 == "=>" { print $3 }' | xargs -d '\n' cp -t "$tree/lib"

"$tree/lib/ld.so" --library-path "$tree/lib" "$tree/bin/mysqld" --version | sed 's/.* Ver /Unpacked MySQL /'
# Another run may have got there first.
mv -T "$tree" "$cache/mysql" 2>/dev/null || [ -d "$cache/mysql" ]
