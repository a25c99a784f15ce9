# shellcheck shell=bash
# What e2e/install, e2e/cluster and e2e/images share.

say() { echo "${0##*/}: $*" >&2; }
die() { say "$@" && exit 1; }
has() { command -v "$1" >/dev/null; }
usage() { sed -n '2,/^set /s/^# \{0,1\}//p' "$0" >&2 && exit 2; }

if [[ -z ${CLUSTER_PROVIDER:-} ]]; then
  if docker info >/dev/null 2>&1; then CLUSTER_PROVIDER=kind; else CLUSTER_PROVIDER=local; fi
fi
export CLUSTER_PROVIDER
provider=$CLUSTER_PROVIDER
cache=${CLUSTER_CACHE:-$HOME/.cache/local-cluster}
case $provider in
  local) tools=$cache/bin ;;
  kind) tools=$cache/kind ;;
  *) die "CLUSTER_PROVIDER is '$provider', which is neither kind nor local" ;;
esac
export PATH=$tools:$PATH:/usr/sbin:/sbin
