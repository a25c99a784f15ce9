//! The watches: our four kinds, the bundles' ConfigMaps and the gateways' pods.

use std::{fmt::Debug, mem, pin::Pin, sync::Arc};

use futures::{Stream, StreamExt, stream::BoxStream};
use k8s_openapi::{
    NamespaceResourceScope,
    api::core::v1::{ConfigMap, Pod},
};
use kube::{
    Api, Resource,
    runtime::watcher::{self, Event, watcher},
};
use serde::de::DeserializeOwned;
use sluicegate_crds::Kind;
use tokio::time::{Duration, Instant};

use crate::{Context, backoff::Backoff, gateways::POLICY_LABEL, namespace::MANAGED_BY, object::Object};

/// An error after this long without one is the start of a new outage.
const OUTAGE_ENDS_AFTER: Duration = Duration::from_secs(30);
/// A connection that died in silence is noticed after this many seconds. Until then no edit would be seen.
const WATCH_SECONDS: u32 = 60;

/// News from a watch.
pub(crate) enum Update {
    Resources(Kind, Change<Object>),
    ConfigMaps(Change<ConfigMap>),
    Pods(Change<Pod>),
}

pub(crate) enum Change<T> {
    Applied(Box<T>),
    Deleted(Box<T>),
    /// All that there is. What is not among them is gone.
    Listed(Vec<T>),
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

    let config = || watcher::Config::default().timeout(WATCH_SECONDS);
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
    config: watcher::Config,
) -> impl Stream<Item = Change<K>> + use<K>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + 'static,
{
    let events = Box::pin(watcher(api, config));
    let watch =
        Watch { context: context.clone(), kind, events, backoff: Backoff::default(), failed_at: Instant::now() };
    futures::stream::unfold(watch, |mut watch| async { Some((watch.next().await?, watch)) })
}

struct Watch<K> {
    context: Arc<Context>,
    kind: &'static str,
    events: Pin<Box<dyn Stream<Item = watcher::Result<Event<K>>> + Send>>,
    backoff: Backoff,
    failed_at: Instant,
}

impl<K> Watch<K> {
    /// A list is given only when it is whole: half of one would publish a policy with half of its endpoints.
    async fn next(&mut self) -> Option<Change<K>> {
        let mut listed = Vec::new();
        loop {
            match self.events.next().await? {
                Ok(Event::Apply(object)) => return Some(Change::Applied(Box::new(object))),
                Ok(Event::Delete(object)) => return Some(Change::Deleted(Box::new(object))),
                Ok(Event::Init) => listed.clear(),
                Ok(Event::InitApply(object)) => listed.push(object),
                Ok(Event::InitDone) => return Some(Change::Listed(mem::take(&mut listed))),
                Err(error) => self.back_off(error).await,
            }
        }
    }

    /// kube's own backoff starts again at each `Init`, and so at each failing list.
    async fn back_off(&mut self, error: watcher::Error) {
        if mem::replace(&mut self.failed_at, Instant::now()).elapsed() > OUTAGE_ENDS_AFTER {
            self.backoff.reset();
        }
        self.context.metrics.count_watch_error(self.kind);
        match error {
            watcher::Error::InitialListFailed(kube::Error::Api(status)) if status.code == 404 => {
                tracing::warn!("the cluster does not know {}: run `sluicegate crds | kubectl apply -f -`", self.kind);
            }
            error => tracing::warn!(kind = self.kind, %error, "a watch failed, and will be tried again"),
        }
        tokio::time::sleep(self.backoff.pause()).await;
    }
}
