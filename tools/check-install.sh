#!/bin/sh
# Installs the tarball, and then the last commit through remotes, each from scratch into an
# empty library outside the checkout, and runs the README's example from both.
set -eu

root=$(pwd)
tarball=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset CARGO_TARGET_DIR
cd "$work"
mkdir from-tarball from-git

R CMD INSTALL --library=from-tarball "$tarball"
R_LIBS="$work/from-git" Rscript -e "remotes::install_git('file://$root', git = 'external', dependencies = FALSE, upgrade = 'never')"

sed -n '/^```r$/,/^```$/p' "$root/README.md" | grep -v '^```' > example.R
for library in from-tarball from-git; do
  R_LIBS="$work/$library" Rscript -e "stopifnot(basename(dirname(find.package('saefuse'))) == '$library')" \
    -e "source('example.R', print.eval = TRUE)"
done
