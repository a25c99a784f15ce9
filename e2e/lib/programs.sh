# shellcheck shell=bash disable=SC2154  # e2e/install sets cache and scratch.
# Programs that apt lacks, each at a pinned version: from conda-forge with micromamba, or else from their makers.

declare -A versions=(
  [kubernetes-server]=1.34.3
  [kubernetes-client]=1.34.3
  [kubernetes-helm]=4.2.0
  [etcd]=3.4.16
  [opa]=1.17.0
  [traefik]=3.7.1
)

os=$(uname -s | tr '[:upper:]' '[:lower:]')
arch=$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')

# download FILE URL [MEMBER]: the program at URL, or that member of the archive there.
download() {
  [[ -x $1 ]] && return
  say "downloading $2 (seconds)"
  retry curl -fsSL -o "$scratch/download" "$2"
  [[ -z ${3:-} ]] || { tar -xOf "$scratch/download" "$3" >"$scratch/member" && mv "$scratch/member" "$scratch/download"; }
  mkdir -p "${1%/*}"
  install -m 755 "$scratch/download" "$1"
}

# download_release FILE VERSION: the file's name says which program it is.
download_release() {
  local program=${1##*/} v=v$2 github=https://github.com
  case $program in
    kube*) download "$1" "https://dl.k8s.io/release/$v/bin/$os/$arch/$program" ;;
    kind) download "$1" "https://kind.sigs.k8s.io/dl/$v/kind-$os-$arch" ;;
    helm) download "$1" "https://get.helm.sh/helm-$v-$os-$arch.tar.gz" "$os-$arch/helm" ;;
    etcd*) download "$1" "$github/etcd-io/etcd/releases/download/$v/etcd-$v-$os-$arch.tar.gz" "etcd-$v-$os-$arch/$program" ;;
    opa) download "$1" "$github/open-policy-agent/opa/releases/download/$v/opa_${os}_$arch" ;;
    traefik) download "$1" "$github/traefik/traefik/releases/download/$v/traefik_${v}_${os}_$arch.tar.gz" traefik ;;
  esac
}

# link_programs FOLDER PACKAGE PROGRAM...: installs the package once, and links its programs into FOLDER.
link_programs() (
  folder=$1 package=$2 version=${versions[$2]} && shift 2
  prefix=$cache/$package-$version
  # Several clusters may start at once. One installs, and the others find it done.
  if has flock; then exec 9>"$prefix.lock" && flock 9; fi
  for program; do
    file=$prefix/bin/$program
    if [[ ! -x $file ]] && has micromamba; then
      say "installing $package $version from conda-forge into $prefix (under a minute)"
      rm -rf "$prefix"
      retry micromamba create -qy -p "$prefix" --override-channels -c conda-forge "$package=$version" >&2
    fi
    download_release "$file" "$version"
    [[ $folder/$program -ef $file ]] || ln -sf "$file" "$folder/"
  done
)
