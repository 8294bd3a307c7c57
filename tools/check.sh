#!/bin/sh
# Runs R CMD check on a tarball, and fails on an error or a warning.
# `make test` has run the tests, and `make dist` the vignettes.
set -eu

tarball=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset CARGO_TARGET_DIR

# With no repositories, the check does not look for packages over the network.
echo 'options(repos = character())' > profile.R
R_PROFILE_USER="$work/profile.R" R CMD check --no-manual --no-tests --no-vignettes "$tarball"
! grep -E "^Status:.*(ERROR|WARNING)" saefuse.Rcheck/00check.log
