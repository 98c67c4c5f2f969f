#!/usr/bin/env bash
# Unpack Debian's Grid Engine into a folder, for tests/cluster/test_sge.py:
#
#     deploy/unpack-sge.sh /tmp/sge
#     GRID_ENGINE_FILES=/tmp/sge .venv/bin/pytest tests/cluster/test_sge.py
#
# Installing the packages would start their daemons, and a mail server, on the machine's network.
# The programs need Debian's libjemalloc2, libhwloc15, libmunge2, libtirpc3 and libdb5.3.
set -euo pipefail

fail() { echo "unpack-sge: $1" >&2; exit 2; }

[ $# -eq 1 ] || fail "usage: $0 FOLDER"
[ -z "$(ls -A -- "$1" 2>/dev/null)" ] || fail "$1 is not empty"
mkdir -p -- "$1"
cd -- "$1"

# apt downloads as a user of its own, who must be able to write there.
packages=$(mktemp -d)
trap 'rm -rf "$packages"' EXIT
[ "$(id -u)" != 0 ] || chown _apt "$packages"
(cd "$packages" && apt-get download -qq gridengine-{common,client,master,exec})
for package in "$packages"/*.deb; do
    dpkg-deb --extract "$package" .
done
