# shellcheck shell=bash disable=SC2154  # e2e/install sets cache and tools.
# Builds Kubernetes 1.20.2, the one full source tree that Debian 12 ships, for machines with no Docker.

fetch_source() {
  local apt=$cache/apt source=$cache/apt/kubernetes-1.20.2
  rm -rf "$apt"
  mkdir -p "$apt/lists/partial" "$apt/parts" "$GOPATH/src/k8s.io"
  # Source packages are listed in a private apt state, so the machine's own lists stay as they are.
  local list
  for list in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
    [[ ! -f $list ]] || sed 's/^Types: deb$/Types: deb-src/; s/^deb /deb-src /' "$list" >"$apt/parts/${list##*/}"
  done
  local options=(-qq -o Dir::Etc::sourcelist=/dev/null -o "Dir::Etc::sourceparts=$apt/parts"
    -o "Dir::State::lists=$apt/lists" -o "Dir::Cache=$apt" -o APT::Sandbox::User=root)
  cd "$apt" || return
  retry apt-get "${options[@]}" update
  retry apt-get "${options[@]}" source --download-only kubernetes
  tar -xf kubernetes_*.orig.tar.gz
  cd "$source" || return
  # The vendored reflect2 predates Go 1.18 and crashes the server when it walks a map.
  local reflect2=vendor/github.com/modern-go/reflect2
  cp /usr/share/gocode/src/github.com/modern-go/reflect2/*.go $reflect2/
  rm -f $reflect2/{*_test,go_above_17,go_below_17,go_below_19}.go
  # Built with Go 1.16 or later, this test takes "", 0 and false in a custom resource for null.
  sed -i 's/ || reflect.DeepEqual(reflect.Zero(reflect.TypeOf(data)), reflect.ValueOf(data))//' \
    vendor/k8s.io/kube-openapi/pkg/validation/validate/type.go
  sed -i -E 's/^(\s*gitVersion\b[^=]*=).*/\1 "v1.20.2"/; s/^(\s*gitMajor string).*/\1 = "1"/; s/^(\s*gitMinor string).*/\1 = "20"/' \
    staging/src/k8s.io/{component-base,client-go/pkg}/version/base.go
  mv "$source" "$1"
}

# The API server does not compile without this generated file, which the source tree leaves out.
generate_openapi() {
  local packages
  packages=$(grep -rl --include='*.go' '+k8s:openapi-gen=' cmd pkg staging/src plugin | xargs -n1 dirname | sort -u |
    grep -vE 'code-generator|sample-apiserver' | sed -e 's#^staging/src/#vendor/#' -e 's#^#k8s.io/kubernetes/#' | paste -sd,)
  go run ./vendor/k8s.io/kube-openapi/cmd/openapi-gen -i "$packages" -p k8s.io/kubernetes/pkg/generated/openapi \
    -O zz_generated.openapi -h hack/boilerplate/boilerplate.generatego.txt -r /dev/null
}

all_built() {
  local program
  for program; do [[ -x $tools/$program ]] || return; done
}

# build_kubernetes DURATION PROGRAM...
build_kubernetes() (
  duration=$1 && shift
  all_built "$@" && return
  # Several clusters may start at once. One builds, and the others find it done.
  exec 9>"$cache/build.lock" && flock 9
  all_built "$@" && return
  grep -qx VERSION_CODENAME=bookworm /etc/os-release 2>/dev/null ||
    die "a test cluster needs a running Docker, or else Debian 12 to build Kubernetes from"

  say "no Docker runs here, so building $* 1.20.2 from Debian's source into $tools (once, $duration)"
  need_packages golang-1.19-go golang-github-modern-go-reflect2-dev dpkg-dev
  export PATH=/usr/lib/go-1.19/bin:$PATH GOPATH=$cache/go GOCACHE=$cache/go/cache GO111MODULE=off CGO_ENABLED=0 GOFLAGS=
  unset GOROOT
  tree=$GOPATH/src/k8s.io/kubernetes
  [[ -d $tree ]] || fetch_source "$tree"
  cd "$tree" || return
  [[ -s pkg/generated/openapi/zz_generated.openapi.go ]] || generate_openapi
  go build -tags providerless,dockerless -ldflags '-s -w' -o "$cache/go/bin/" "${@/#/./cmd/}"
  for program; do mv "$cache/go/bin/$program" "$tools/"; done
)
