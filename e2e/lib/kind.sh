# shellcheck shell=bash disable=SC2154  # e2e/cluster sets pods, images and admission_plugin.
# The cluster where Docker runs. KIND_IMAGE picks the node image, and so the version of Kubernetes.

manifests=/etc/kubernetes/manifests

cluster_name() { echo "sluicegate-$(cksum <<<"$CLUSTER_DIR" | cut -d' ' -f1)"; }
on_node() { docker exec "$(cluster_name)-control-plane" "$@"; }
has_ended() { [[ -z $(on_node crictl ps -q --name "$1") ]]; }

stop_apiserver() {
  on_node mv $manifests/kube-apiserver.yaml /root/
  on_node pkill -KILL -x kube-apiserver || true
  await has_ended kube-apiserver
}

start_apiserver() {
  on_node mv /root/kube-apiserver.yaml $manifests/
  await_apiserver
}

# with_etcd_stopped SCRIPT
with_etcd_stopped() {
  on_node mv $manifests/etcd.yaml /root/
  await has_ended etcd
  on_node sh -c "$1"
  on_node mv /root/etcd.yaml $manifests/
}

snapshot_etcd() { with_etcd_stopped 'rm -rf /root/etcd && cp -a /var/lib/etcd /root/etcd' && await_apiserver; }
restore_etcd() { with_etcd_stopped 'rm -r /var/lib/etcd/member && cp -a /root/etcd/member /var/lib/etcd/'; }

# A repeated list flag adds to the one that kubeadm wrote.
add_apiserver_flag() {
  stop_apiserver
  on_node sed -i "s/^\( *- \)kube-apiserver\$/&\n\1$1/" /root/kube-apiserver.yaml
  start_apiserver
}

# Tests of the API alone write pods and their statuses themselves, so nothing else may act on them.
remove_controllers() {
  on_node rm $manifests/kube-controller-manager.yaml $manifests/kube-scheduler.yaml
  await has_ended 'kube-controller-manager|kube-scheduler'
  add_apiserver_flag --disable-admission-plugins=ServiceAccount
}

run_cluster() {
  say "starting a kind cluster (about a minute, and longer while Docker first pulls its image)"
  kind create cluster -q --name "$(cluster_name)" --kubeconfig "$KUBECONFIG" --wait 3m ${KIND_IMAGE:+--image "$KIND_IMAGE"}
  local image
  for image in "${images[@]}"; do kind load image-archive -q --name "$(cluster_name)" "$image"; done
  add_apiserver_flag "--enable-admission-plugins=$admission_plugin"
  [[ -n $pods ]] || remove_controllers
  CLUSTER_HOST=$(docker inspect -f '{{.NetworkSettings.Networks.kind.Gateway}}' "$(cluster_name)-control-plane")
  export CLUSTER_HOST
  "$@"
}

remove_cluster() { kind delete cluster -q --name "$(cluster_name)" --kubeconfig "$KUBECONFIG" || true; }
