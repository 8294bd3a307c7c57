#!/bin/sh
# Builds the source tarball in out/, with the crates vendored so that it installs offline.
set -eu

root=$(pwd)
stage="$root/out/stage"
rm -rf "$stage"
mkdir -p "$stage/saefuse"
tar -cf - --exclude=./out --exclude=./.git --exclude=./src/rust/target . | tar -xf - -C "$stage/saefuse"

cd "$stage/saefuse/src/rust"
cargo vendor --locked vendor > config.toml
mv config.toml vendor/
tar -cf - vendor | xz -T0 > vendor.tar.xz
rm -rf vendor

cd "$root/out"
R CMD build "$stage/saefuse"
rm -rf "$stage"
