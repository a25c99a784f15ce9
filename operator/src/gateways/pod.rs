//! Recognises the pods that are running gateways.

use std::net::SocketAddr;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;

/// The label whose value is the policy that a gateway serves.
pub(crate) const POLICY_LABEL: &str = "sluicegate.dev/policy";
const ADMIN_PORT: &str = "admin";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct GatewayPod {
    pub(crate) policy: String,
    /// `None` without an IP or an `admin` port. The pod may still serve, so it counts as a gateway that is never
    /// current.
    pub(super) admin: Option<SocketAddr>,
    /// The pod's UID and the container's restarts: a new process must be asked anew.
    pub(super) process: (Option<String>, i32),
    pub(super) is_terminating: bool,
}

impl GatewayPod {
    pub(crate) fn running(pod: &Pod) -> Option<Self> {
        let status = pod.status.as_ref().filter(|status| status.phase.as_deref() == Some("Running"))?;
        // A sidecar may be an init container.
        let admin = pod
            .spec
            .iter()
            .flat_map(|spec| spec.containers.iter().chain(spec.init_containers.iter().flatten()))
            .find_map(|container| {
                let port = container.ports.iter().flatten().find(|port| port.name.as_deref() == Some(ADMIN_PORT))?;
                Some((&container.name, u16::try_from(port.container_port).ok()?))
            });
        let mut containers = status.container_statuses.iter().chain(&status.init_container_statuses).flatten();
        let container = containers.find(|container| admin.is_some_and(|(name, _)| *name == container.name));
        // A pod stays `Running` while its container waits to be started again.
        if container.and_then(|it| it.state.as_ref()).is_some_and(|it| it.waiting.is_some() || it.terminated.is_some())
        {
            return None;
        }
        let ip = status.pod_ip.as_ref().and_then(|ip| ip.parse().ok());
        Some(Self {
            policy: pod.labels().get(POLICY_LABEL)?.clone(),
            admin: ip.zip(admin).map(|(ip, (_, port))| SocketAddr::new(ip, port)),
            process: (pod.uid(), container.map_or(0, |container| container.restart_count)),
            is_terminating: pod.metadata.deletion_timestamp.is_some(),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_running_container_is_a_gateway() {
        let rows = [
            ("Running", "10.0.0.1", "admin", "running", Some(Some("10.0.0.1:9090"))),
            ("Running", "fd00::1", "admin", "running", Some(Some("[fd00::1]:9090"))),
            ("Running", "10.0.0.1", "metrics", "running", Some(None)),
            ("Running", "10.0.0.1", "admin", "waiting", None),
            ("Pending", "10.0.0.1", "admin", "running", None),
            ("Failed", "10.0.0.1", "admin", "terminated", None),
        ];
        for (phase, ip, port, state, expected) in rows {
            let pod = json!({
                "metadata": {"labels": {POLICY_LABEL: "offers"}},
                "spec": {"containers": [{"name": "app"}, {"name": "g", "ports": [{"name": port, "containerPort": 9090}]}]},
                "status": {"phase": phase, "podIP": ip, "containerStatuses": [{"name": "g", "state": {state: {}}}]},
            });
            let found = GatewayPod::running(&serde_json::from_value(pod).unwrap());
            let address = found.map(|pod| pod.admin.map(|address| address.to_string()));
            assert_eq!(address.as_ref().map(Option::as_deref), expected, "{phase} {port} {state}");
        }
    }
}
