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
# A build needs neither the crates' own tests, nor the code of those that only our tests use.
cargo tree --locked --edges normal,build --target all --prefix none | cut -d ' ' -f 1,2 > "$work/used"
for crate in vendor/*/; do
  field() { sed -n "s/^$1 = \"\(.*\)\"/\1/p" "$crate/Cargo.toml" | head -n 1; }
  if grep -qx "$(field name) v$(field version)" "$work/used"; then
    (cd "$crate" && rm -rf tests test_data testdata benches examples .github Cargo.lock)
  else
    find "$crate" -type f ! -name Cargo.toml ! -name .cargo-checksum.json -delete
    mkdir -p "$crate/src" && touch "$crate/src/lib.rs"
  fi
  package=$(grep -o '"package":"[0-9a-f]*"' "$crate/.cargo-checksum.json")
  echo "{\"files\":{},$package}" > "$crate/.cargo-checksum.json"
done
tar -cf - vendor | xz -9 > vendor.tar.xz
rm -rf vendor

cd "$work/built"
tar -czf "$root/out/$name" saefuse
echo "Wrote out/$name"
