#!/bin/sh
# Runs R CMD check on a tarball, with any further options, and fails on an error or a warning.
set -eu

tarball=$(realpath "$1")
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset CARGO_TARGET_DIR

# With no repositories, the check does not look for packages over the network.
echo 'options(repos = character())' > profile.R
export _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
R_PROFILE_USER="$work/profile.R" R CMD check --no-manual "$@" "$tarball"
! grep -E "^Status:.*(ERROR|WARNING)" saefuse.Rcheck/00check.log
