#!/bin/sh
# Finds a recent enough Rust toolchain and writes the Makevars file named by $1.
# $2 is the Rust target on Windows. The macOS and Windows branches are untested.
set -eu

needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)

fail() {
  cat >&2 <<EOF
------------------------------------------------------------------------
saefuse needs Rust $needed or later, but $1.
Install it with rustup (https://rustup.rs), or run 'rustup update' if you
have that. Debian 12 packages it as cargo-web, and Debian 13 as cargo.
Then install saefuse again.
------------------------------------------------------------------------
EOF
  exit 1
}

PATH="$PATH:${CARGO_HOME:-${HOME:-}/.cargo}/bin:${HOME:-}/.cargo/bin"
if [ -n "${USERPROFILE:-}" ] && command -v cygpath >/dev/null 2>&1; then
  PATH="$PATH:$(cygpath "$USERPROFILE")/.cargo/bin"
fi
cargo=$(command -v cargo) || fail "cargo is neither on the PATH nor in ~/.cargo/bin"
folder=$(dirname "$cargo")
version=$(PATH="$folder:$PATH" rustc --version) || fail "rustc does not run"
found=$(echo "$version" | cut -d ' ' -f 2)
minor() { echo "$1" | cut -d . -f 2; }
[ "$(minor "$found")" -ge "$(minor "$needed")" ] || fail "it found Rust $found"
echo "using $("$cargo" --version) and $version"

target=${2:-}
# Rust for Windows defaults to Microsoft's target, and R needs the GNU one.
if [ -n "$target" ]; then
  standard=$(PATH="$folder:$PATH" rustc --print target-libdir --target "$target") || standard=""
  if [ ! -d "$(printf '%s' "$standard" | tr -d '\r')" ]; then
    echo "saefuse needs Rust's target $target. Run 'rustup target add $target'," >&2
    echo "and then install saefuse again." >&2
    exit 1
  fi
fi
case "$target:$(uname -s)" in
  :Darwin) libraries="" ;;
  # GNU's linker can leave out the unused code, and the standard library's debugging tables.
  :Linux) libraries="-Wl,--gc-sections,--exclude-libs,ALL,-S -lpthread -ldl -lm" ;;
  :*) libraries="-lpthread -ldl -lm" ;;
  *) libraries="-lws2_32 -ladvapi32 -luserenv -lbcrypt -lntdll" ;;
esac

sed -e "s|@CARGO_FOLDER@|$folder|" -e "s|@TARGET@|$target|" \
  -e "s|@TARGET_FLAG@|${target:+--target $target}|" -e "s|@LIBRARIES@|$libraries|" \
  src/Makevars.in > "$1"
