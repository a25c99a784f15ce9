# shellcheck shell=bash disable=SC2154  # e2e/cluster sets here, arguments, pods and admission_plugin.
# The cluster where no Docker runs: plain processes, each with a log in $CLUSTER_DIR.

# shellcheck source=e2e/lib/local-node.sh
source "$here/lib/local-node.sh"

# Below the range that the kernel hands out, so no passing connection takes the port while its server is down.
free_port() {
  local port
  while port=$((15000 + SRANDOM % 15000)) && (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do :; done
  echo $port
}

# A process holds the lock on its pid file for as long as it lives.
start() (
  cd "$CLUSTER_DIR" && exec 9>"$1.pid" && flock 9
  "$@" </dev/null >>"$1.log" 2>&1 &
  echo $! >&9
)

stop() {
  local file=$CLUSTER_DIR/$1.pid
  flock -n "$file" true || kill -KILL "$(<"$file")" || true
  flock -w 60 "$file" true
}

stop_apiserver() { stop kube-apiserver; }

start_apiserver() {
  local flags
  mapfile -t flags <"$CLUSTER_DIR/kube-apiserver.flags"
  stop_apiserver
  start kube-apiserver "${flags[@]}"
  await_apiserver
}

start_etcd() {
  local url
  url=$(<"$CLUSTER_DIR/etcd.url")
  start etcd --data-dir etcd --listen-client-urls "$url" --advertise-client-urls "$url" \
    --listen-peer-urls "http://127.0.0.1:$(free_port)"
}

snapshot_etcd() { etcdctl --endpoints "$(<"$CLUSTER_DIR/etcd.url")" snapshot save "$CLUSTER_DIR/etcd.snapshot"; }

restore_etcd() {
  stop etcd
  rm -r "$CLUSTER_DIR/etcd"
  etcdctl snapshot restore "$CLUSTER_DIR/etcd.snapshot" --data-dir "$CLUSTER_DIR/etcd"
  start_etcd
}

# rustls refuses a CA certificate as a server's own, so the server gets a leaf.
make_certificates() {
  local request=(openssl req -x509 -newkey rsa:2048 -nodes -days 2)
  "${request[@]}" -keyout ca.key -out ca.crt -subj /CN=cluster
  "${request[@]}" -keyout tls.key -out tls.crt -subj /CN=kube-apiserver -CA ca.crt -CAkey ca.key \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=IP:127.0.0.1,IP:$node_address,IP:10.96.0.1"
  openssl genrsa -out sa.key 2048
}

# start_control_plane FLAG...
start_control_plane() (
  cd "$CLUSTER_DIR" || return
  port=$(free_port) etcd=http://127.0.0.1:$(free_port) token=$(openssl rand -hex 16)
  make_certificates 2>openssl.log
  echo "$token,admin,1,system:masters" >tokens.csv
  install -m 600 /dev/null "$KUBECONFIG"
  cat >"$KUBECONFIG" <<YAML
apiVersion: v1
kind: Config
clusters: [{name: local, cluster: {server: "https://127.0.0.1:$port", certificate-authority: "$PWD/ca.crt"}}]
users: [{name: admin, user: {token: "$token"}}]
contexts: [{name: local, context: {cluster: local, user: admin}}]
current-context: local
YAML
  echo "$etcd" >etcd.url
  start_etcd
  printf '%s\n' --etcd-servers "$etcd" --secure-port "$port" --advertise-address "$node_address" \
    --service-cluster-ip-range 10.96.0.0/24 --tls-cert-file tls.crt --tls-private-key-file tls.key \
    --token-auth-file tokens.csv --authorization-mode RBAC --kubelet-preferred-address-types InternalIP \
    --service-account-key-file sa.key --service-account-signing-key-file sa.key \
    --enable-admission-plugins "$admission_plugin" --service-account-issuer https://kubernetes.default.svc "$@" >kube-apiserver.flags
  start_apiserver
)

run_cluster() {
  if [[ -n $pods ]]; then
    ((EUID == 0)) || die "with no Docker, --pods needs root"
    "$here/images" pause "$CLUSTER_DIR/pause.tar"
    unshare --net --mount --pid --fork --kill-child --mount-proc bash "$here/cluster" --as-node "${arguments[@]}"
  else
    # No controller runs here to create service accounts, and nothing is reached at the advertised address.
    start_control_plane --bind-address 127.0.0.1 --disable-admission-plugins ServiceAccount --endpoint-reconciler-type none
    CLUSTER_HOST=127.0.0.1 "$@"
  fi
}

remove_cluster() {
  if [[ -n $pods ]]; then
    remove_node
  else
    stop kube-apiserver
    stop etcd
  fi
}
