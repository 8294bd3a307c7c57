#!/bin/sh
# Installs the Debian packages that are missing. "demo" asks for the fewest, "all" for the rest too.
set -eu

system="r-base-core r-base-dev r-recommended fonts-dejavu-core"
packages="cli generics ggplot2 rlang sampling survey"
if [ "${1:-all}" = all ]; then
  system="$system jags pandoc qpdf xz-utils git"
  packages="$packages bayesplot bit64 callr cardata coda data.table future haven jsonlite knitr lintr lme4
    loo metafor mlmrev pkgload posterior remotes rjags rmarkdown roxygen2 sf testthat tibble withr"
fi

if ! command -v apt-get >/dev/null 2>&1; then
  echo "This is not Debian, so install R and these packages yourself: $packages" >&2
  exit 0
fi

missing=""
for package in $system $(printf 'r-cran-%s ' $packages); do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

[ "$(id -u)" -eq 0 ] && sudo="" || sudo="sudo"
$sudo apt-get update -qq
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
