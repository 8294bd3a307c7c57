#!/bin/sh
# Builds the source tarball in out/, with the crates vendored so that it installs offline.
set -eu

root=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/saefuse" "$work/built" "$root/out"
tar -cf - --exclude=./out --exclude=./.git --exclude=./src/rust/target . | tar -xf - -C "$work/saefuse"

# The crates go in afterwards, so that building the vignettes reuses cargo's earlier work.
cd "$work/built"
R CMD build "$work/saefuse"
name=$(ls)
tar -xf "$name"

cd saefuse/src/rust
cargo vendor --locked vendor > config.toml 2> "$work/vendor.log" || { cat "$work/vendor.log"; exit 1; }
mv config.toml vendor/
tar -cf - vendor | xz -T0 > vendor.tar.xz
rm -rf vendor

cd "$work/built"
tar -czf "$root/out/$name" saefuse
echo "Wrote out/$name"
