#!/bin/sh
# Installs the Debian packages that are missing. "demo" asks for the fewest, "all" for those of
# the tests too. "site" adds pkgdown to those, and "release" adds checkbashisms, for CRAN's check.
# "server" adds PostgreSQL, for the tests of databases.
set -eu

system="r-base-core r-base-dev r-recommended fonts-dejavu-core"
packages="cli generics ggplot2 rlang sampling survey"
[ "${1:-all}" != site ] || packages="$packages pkgdown"
[ "${1:-all}" != release ] || system="$system devscripts"
[ "${1:-all}" != server ] || system="$system postgresql"
if [ "${1:-all}" != demo ]; then
  system="$system jags pandoc qpdf xz-utils git"
  packages="$packages base64enc bayesplot bit64 callr cardata coda data.table dbi dbplyr dplyr
    future haven htmltools jsonlite knitr lintr lme4 loo metafor mlmrev pkgload posterior remotes rjags
    rmarkdown roxygen2 rpostgresql rsqlite sf sp testthat tibble withr xml2"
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
