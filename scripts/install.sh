#!/bin/sh
# Installs or upgrades Axle's static build. It leaves the config and a running node alone.
set -eu

usage() {
  cat <<EOF
usage: install.sh [--arch NAME] [--prefix FOLDER] RELEASE
  RELEASE          the folder or URL that holds SHA256SUMS and the tarballs
  --arch NAME      amd64, arm64, armv7, armv5, mips or mipsel (this machine's)
  --prefix FOLDER  the programs go to FOLDER/bin (/usr/local; on OpenWrt /usr)
EOF
}

say() { printf '%s\n' "$*"; }

die() {
  say "install.sh: $*" >&2
  exit 1
}

has() { command -v "$1" >/dev/null 2>&1; }

# The kernel says "mips" for both byte orders. The sixth byte of any program tells them apart.
is_little_endian() { [ "$(dd if=/bin/sh bs=1 skip=5 count=1 2>/dev/null)" = "$(printf '\001')" ]; }

detect_architecture() {
  machine=$(uname -m)
  case $machine in
    x86_64) say amd64 ;;
    aarch64) say arm64 ;;
    # Some routers have an ARMv7 without the floating-point unit that the armv7 build needs.
    armv[78]l) if grep -qwE 'vfpv3|vfpv3d16|fp' /proc/cpuinfo; then say armv7; else say armv5; fi ;;
    armv[56]*l) say armv5 ;;
    mips | mips64) if is_little_endian; then say mipsel; else say mips; fi ;;
    *) die "there is no static build for $machine; build Axle from source" ;;
  esac
}

# fetch NAME: from the release into $work.
fetch() {
  case $release in
    http://* | https://*)
      if has curl; then
        curl -gfsSL -o "$work/$1" "$release/$1"
      elif has wget; then
        wget -q -O "$work/$1" "$release/$1"
      else
        die "needs curl or wget to fetch a URL"
      fi
      ;;
    *) cat <"$release/$1" >"$work/$1" ;;
  esac || die "cannot get $release/$1"
}

# Leaves the tarball's files in $unpacked.
fetch_and_check() {
  fetch SHA256SUMS
  pattern="^[0-9a-f]{64}  axle-[0-9A-Za-z.+~-]+-linux-$arch\\.tar\\.gz\$"
  count=$(grep -cE "$pattern" "$work/SHA256SUMS") || die "$release/SHA256SUMS lists no build for $arch"
  [ "$count" = 1 ] || die "$release/SHA256SUMS lists $count builds for $arch; a release has one"
  line=$(grep -E "$pattern" "$work/SHA256SUMS")
  tarball=${line##* }
  fetch "$tarball"
  [ "$(sha256sum <"$work/$tarball" | cut -c 1-64)" = "${line%% *}" ] ||
    die "$tarball does not match its checksum; nothing was installed"
  (cd "$work" && tar -xzf "$tarball") || die "cannot unpack $tarball"
  unpacked=$work/${tarball%.tar.gz}
}

# stage MODE FILE DESTINATION: a copy beside its destination, so that a full disk shows before anything is replaced.
stage() {
  { mkdir -p "${3%/*}" && cat "$unpacked/$2" >"$3.new" && chmod "$1" "$3.new"; } ||
    die "cannot write $3; nothing was installed"
}

# A rename leaves a running daemon its old file.
# shellcheck disable=SC2317 # called by each_file
commit() { mv -f "$3.new" "$3"; }
# shellcheck disable=SC2317
discard() { rm -f "$3.new"; }

# each_file ACTION
each_file() {
  "$1" 755 axled "$prefix/bin/axled"
  "$1" 644 LICENSE "$prefix/share/doc/axle/LICENSE"
  "$1" 644 NOTICES "$prefix/share/doc/axle/NOTICES"
  if "$with_service"; then
    "$1" 755 axle-service /usr/bin/axle-service
    "$1" 755 openwrt/axle.init /etc/init.d/axle
    "$1" 644 openwrt/axle.keep /lib/upgrade/keep.d/axle
  fi
}

arch='' prefix='' release=''
while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) usage && exit ;;
    --arch=*) arch=${1#*=} ;;
    --prefix=*) prefix=${1#*=} ;;
    --arch | --prefix)
      [ -n "${2:-}" ] || die "$1 needs a value"
      if [ "$1" = --arch ]; then arch=$2; else prefix=$2; fi
      shift
      ;;
    -*) die "there is no option $1; see --help" ;;
    *)
      [ -z "$release" ] || die "give one release; see --help"
      release=$1
      ;;
  esac
  shift
done
[ -n "$release" ] || die "give the folder or URL of a release; see --help"
release=${release%/}

[ "$(uname -s)" = Linux ] || die "Axle runs only on Linux"
case $arch in
  '') arch=$(detect_architecture) ;;
  amd64 | arm64 | armv7 | armv5 | mips | mipsel) ;;
  *) die "there is no architecture $arch; see --help" ;;
esac

with_service=false
if [ -f /etc/openwrt_release ] && [ "${prefix:=/usr}" = /usr ]; then with_service=true; fi
case ${prefix:=/usr/local} in
  /*) ;;
  *) prefix=$PWD/$prefix ;;
esac
[ ! -e "$prefix/bin/axle-dataplane" ] ||
  die "$prefix/bin has the DPDK engine, which the static build cannot run; remove it or give another --prefix"

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"; each_file discard' EXIT
trap 'exit 1' HUP INT TERM

fetch_and_check
each_file stage
if ! version=$("$prefix/bin/axled.new" --version); then
  case $arch in
    mips*) say "The $arch build needs a kernel with CONFIG_MIPS_FP_SUPPORT." >&2 ;;
  esac
  die "the $arch build does not run on this machine; nothing was installed"
fi
was_installed=false
if [ -e "$prefix/bin/axled" ]; then was_installed=true; fi
each_file commit
ln -sf axled "$prefix/bin/axle"

say "Installed $version for $arch in $prefix/bin."
if "$was_installed"; then
  say "A running node keeps the old version until it is restarted."
elif "$with_service"; then
  say "Write /etc/axle/config.json, then run: service axle enable && service axle start"
fi
