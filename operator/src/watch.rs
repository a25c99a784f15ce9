//! The watches: our kinds, the bundles' ConfigMaps and the gateways' pods.

use std::{fmt::Debug, future::ready, sync::Arc};

use futures::{Stream, StreamExt, stream::BoxStream};
use k8s_openapi::{
    NamespaceResourceScope,
    api::core::v1::{ConfigMap, Pod},
};
use kube::{Api, Resource, runtime::watcher::Config};
use prometheus_client::metrics::counter::Counter;
use serde::de::DeserializeOwned;
use sluicegate_cluster::watch::{self, Change, WatchError};
use sluicegate_crds::Kind;

use crate::{config_map::MANAGED_BY, context::Context, gateways::POLICY_LABEL, object::Object};

/// A change, and the watch that it comes from.
pub(crate) enum Update {
    Resources(Kind, Change<Object>),
    ConfigMaps(Change<ConfigMap>),
    Pods(Change<Pod>),
}

/// Streams that never end. The first item of each is a [`Change::Listed`].
pub(crate) fn all(context: &Arc<Context>, namespace: Option<&str>) -> Vec<BoxStream<'static, Update>> {
    fn built_in<K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>>(
        context: &Context,
        namespace: Option<&str>,
    ) -> Api<K> {
        let client = context.client.clone();
        namespace.map_or_else(|| Api::all(client.clone()), |namespace| Api::namespaced(client.clone(), namespace))
    }

    let config = Config::default;
    let resources = Kind::ALL.map(|kind| {
        let (client, resource) = (context.client.clone(), kind.api_resource());
        let api = match namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &resource),
            None => Api::all_with(client, &resource),
        };
        changes(context, kind.name(), api, config()).map(move |change| Update::Resources(kind, change)).boxed()
    });
    let ours = config().labels(&format!("{}={}", MANAGED_BY.0, MANAGED_BY.1));
    let config_maps = changes(context, "ConfigMap", built_in(context, namespace), ours).map(Update::ConfigMaps);
    let pods = changes(context, "Pod", built_in(context, namespace), config().labels(POLICY_LABEL)).map(Update::Pods);
    resources.into_iter().chain([config_maps.boxed(), pods.boxed()]).collect()
}

fn changes<K>(
    context: &Arc<Context>,
    kind: &'static str,
    api: Api<K>,
    config: Config,
) -> impl Stream<Item = Change<K>> + use<K>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
{
    let errors = context.metrics.watch_errors(kind);
    watch::changes(api, config)
        .filter_map(move |change| ready(change.map_err(|error| report(&errors, kind, &error)).ok()))
}

fn report(errors: &Counter, kind: &'static str, error: &WatchError) {
    errors.inc();
    match error {
        WatchError::Api(error) if error.is_not_found() => {
            tracing::warn!("the cluster does not know {kind}: run `sluicegate crds | kubectl apply -f -`");
        }
        error => tracing::warn!(kind, %error, "a watch failed, and starts again"),
    }
}
