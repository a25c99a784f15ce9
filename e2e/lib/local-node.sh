# shellcheck shell=bash disable=SC2154  # e2e/cluster sets images.
# A node with pods, Services and DNS, in network, mount and PID namespaces of its own that have no way out.

node_address=10.200.0.1

prepare_namespaces() {
  mount --make-rshared /
  mount -t tmpfs tmpfs /run
  mount -t tmpfs tmpfs /var/log
  mkdir sysfs && mount -t sysfs sysfs sysfs && mount --bind sysfs/class/net /sys/class/net
  # The kubelet insists on these machine-wide settings. It is shown private copies, so the machine keeps its own.
  local setting copy
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    copy=$(mktemp -p /run) && echo "${setting#*=}" >"$copy" && mount --bind "$copy" "/proc/sys/${setting%=*}"
  done
  ip link set lo up
  ip link add node0 type bridge && ip addr add $node_address/24 dev node0 && ip link set node0 up
  ip route add default dev node0
  echo 1 >/proc/sys/net/ipv4/ip_forward
}

start_containerd() {
  mkdir cni
  echo '{"cniVersion": "0.4.0", "name": "pods", "plugins": [{"type": "ptp", "ipam": {"type": "host-local",
    "dataDir": "/run/ipam", "subnet": "10.201.0.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}]}' >cni/pods.conflist
  cat >containerd.toml <<TOML
version = 2
root = "$PWD/containerd"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "/usr/lib/cni"
conf_dir = "$PWD/cni"
TOML
  start containerd -c containerd.toml
  await ctr version
  local image
  for image in pause.tar "${images[@]}"; do ctr -n k8s.io images import "$image" >/dev/null; done
}

# Keeps a hosts file of the Services, which dnsmasq reads again whenever it changes.
list_services() {
  local line='{range .items[*]}{.spec.clusterIP} {.metadata.name}.{.metadata.namespace}.svc.cluster.local{"\n"}{end}'
  while sleep 1; do
    kubectl get services -A --watch -o name | while read -r _; do
      kubectl get services -A -o "jsonpath=$line" >hosts.new && mv hosts.new hosts/services
      kill -HUP "$(<dnsmasq.pid)"
    done || true
  done
}

start_dns() {
  mkdir hosts
  start dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/#/ --addn-hosts="$PWD/hosts" \
    --listen-address $node_address --bind-interfaces
  list_services </dev/null >services.log 2>&1 &
}

start_node() {
  start_containerd
  start_dns
  start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0 \
    --service-account-private-key-file sa.key --root-ca-file ca.crt
  start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
  start kube-proxy --kubeconfig "$KUBECONFIG" --hostname-override node --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  start kubelet --kubeconfig "$KUBECONFIG" --hostname-override node --node-ip $node_address --resolv-conf= \
    --cluster-dns $node_address --cluster-domain cluster.local \
    --root-dir "$PWD/kubelet" --cert-dir "$PWD/kubelet/pki" \
    --container-runtime-endpoint unix:///run/containerd/containerd.sock --cgroups-per-qos=false --enforce-node-allocatable= \
    --fail-swap-on=false --protect-kernel-defaults --oom-score-adj 0 --eviction-hard= --image-gc-high-threshold 100
  await kubectl wait --for=condition=Ready node/node --timeout=1s
  await kubectl get serviceaccount default
}

# When this process ends, the kernel ends all the others in its PID namespace.
run_node() {
  (($$ == 1)) || die "--as-node is for e2e/cluster's own use"
  cd "$CLUSTER_DIR" || return
  prepare_namespaces
  start_control_plane --bind-address 0.0.0.0
  start_node
  cd "$OLDPWD" || return
  CLUSTER_HOST=$node_address "$@"
}

# Control groups outlive the namespaces. One that still has a process cannot be deleted, and is left.
remove_node() { find /sys/fs/cgroup -depth -type d -path '*/k8s.io*' -delete 2>/dev/null || true; }
