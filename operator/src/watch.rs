//! The watches: our kinds, the bundles' ConfigMaps and the gateways' pods.

use std::{future::ready, mem, sync::Arc};

use futures::{Stream, StreamExt, stream::BoxStream};
use k8s_openapi::{
    NamespaceResourceScope,
    api::core::v1::{ConfigMap, Pod},
};
use kube::{Api, Resource, runtime::watcher::Config};
use prometheus_client::metrics::counter::Counter;
use sluicegate_cluster::watch::{self, Change, WatchError};
use sluicegate_crds::Kind;

use crate::{config_map::MANAGED_BY, context::Context, gateways::POLICY_LABEL, object::Object, unreadable::Unreadable};

/// A change, and the watch that it comes from.
pub(crate) enum Update {
    Resources(Kind, Change<Object>),
    ConfigMaps(Change<ConfigMap>),
    Pods(Change<Pod>),
}

/// The watches that the operator cannot work without. They never end, and each starts with a [`Change::Listed`].
pub(crate) fn required(context: &Arc<Context>, namespace: Option<&str>) -> Vec<BoxStream<'static, Update>> {
    let resources = Kind::ALL.into_iter().filter(|kind| *kind != Kind::DataPolicy).map(|kind| {
        let changes = watch::changes(ours(context, namespace, kind), Config::default());
        reporting_errors(context, kind.name(), changes).map(move |change| Update::Resources(kind, change)).boxed()
    });
    let managed = Config::default().labels(&format!("{}={}", MANAGED_BY.0, MANAGED_BY.1));
    let config_maps = watch::changes(built_in(context, namespace), managed);
    let pods = watch::changes(built_in(context, namespace), Config::default().labels(POLICY_LABEL));
    let built_in = [
        reporting_errors(context, "ConfigMap", config_maps).map(Update::ConfigMaps).boxed(),
        reporting_errors(context, "Pod", pods).map(Update::Pods).boxed(),
    ];
    resources.chain(built_in).collect()
}

/// The watch of DataPolicies. If they are [`Unreadable`] from the start, it begins with an empty list. If they become
/// unreadable later, the known ones stay.
pub(crate) fn data_policies(context: &Arc<Context>, namespace: Option<&str>) -> BoxStream<'static, Update> {
    const KIND: Kind = Kind::DataPolicy;
    let changes = watch::changes(ours(context, namespace, KIND), Config::default());
    let errors = context.metrics.watch_errors(KIND.name());
    let (context, mut has_started, mut last_refusal) = (context.clone(), false, None);
    let mut to_update = move |result: Result<Change<Object>, WatchError>| {
        let refusal = match &result {
            Err(WatchError::Api(error)) => Unreadable::of(error),
            _ => None,
        };
        // One refusal is no proof: an API server that has only just started gives some.
        let is_repeated = mem::replace(&mut last_refusal, refusal) == refusal;
        let change = match (result, refusal) {
            (Ok(change), _) => {
                note_unreadable(&context, None);
                change
            }
            (Err(error), None) => {
                report(&errors, KIND.name(), &error);
                return None;
            }
            (Err(_), Some(_)) => {
                errors.inc();
                if is_repeated {
                    note_unreadable(&context, refusal);
                }
                (is_repeated && !has_started).then(|| Change::Listed(Vec::new()))?
            }
        };
        has_started = true;
        Some(Update::Resources(KIND, change))
    };
    changes.filter_map(move |result| ready(to_update(result))).boxed()
}

fn note_unreadable(context: &Context, unreadable: Option<Unreadable>) {
    if context.unreadable.send_if_modified(|known| mem::replace(known, unreadable) != unreadable) {
        match unreadable {
            Some(why) => tracing::warn!("{why}. It serves the other kinds, and keeps trying"),
            None => tracing::info!("the operator can now read DataPolicies"),
        }
    }
}

fn ours(context: &Context, namespace: Option<&str>, kind: Kind) -> Api<Object> {
    let (client, resource) = (context.client.clone(), kind.api_resource());
    match namespace {
        Some(namespace) => Api::namespaced_with(client, namespace, &resource),
        None => Api::all_with(client, &resource),
    }
}

fn built_in<K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>>(
    context: &Context,
    namespace: Option<&str>,
) -> Api<K> {
    let client = context.client.clone();
    namespace.map_or_else(|| Api::all(client.clone()), |namespace| Api::namespaced(client.clone(), namespace))
}

fn reporting_errors<K, S: Stream<Item = Result<Change<K>, WatchError>>>(
    context: &Arc<Context>,
    kind: &'static str,
    changes: S,
) -> impl Stream<Item = Change<K>> + use<K, S> {
    let errors = context.metrics.watch_errors(kind);
    changes.filter_map(move |change| ready(change.map_err(|error| report(&errors, kind, &error)).ok()))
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
