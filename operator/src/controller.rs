//! Hands each update to the worker of its namespace, and starts and retires the workers.

use std::{collections::HashMap, sync::Arc};

use futures::{StreamExt, future::join_all, stream::select_all};
use kube::Resource;
use sluicegate_cluster::watch::Change;
use tokio::{
    sync::mpsc::{UnboundedSender, unbounded_channel},
    task::{JoinError, JoinSet},
};

use crate::{
    context::Context,
    readiness::ReadinessGuard,
    watch::{self, Update},
    worker::{Inbox, Worker},
};

/// Runs until a worker panics.
pub(crate) async fn run(context: Arc<Context>, namespace: Option<&str>, unlisted: ReadinessGuard) -> JoinError {
    let mut watches = watch::required(&context, namespace);
    let (mut router, mut workers) = (Router::default(), JoinSet::new());
    // Workers start only when every kind is listed. Otherwise a reference to an unlisted resource would look broken.
    for update in join_all(watches.iter_mut().map(StreamExt::next)).await.into_iter().flatten() {
        router.route(update);
    }
    // DataPolicies are listed last. By now the API server is known to work, so a 403 or 404 can be believed.
    let mut data_policies = watch::data_policies(&context, namespace);
    if let Some(update) = data_policies.next().await {
        router.route(update);
    }
    watches.push(data_policies);
    drop(unlisted);

    let mut updates = select_all(watches);
    loop {
        for inbox in router.unattended.drain(..) {
            workers.spawn(Worker::new(context.clone(), inbox).run());
        }
        tokio::select! {
            Some(update) = updates.next() => router.route(update),
            Some(finished) = workers.join_next() => match finished {
                Ok(inbox) => router.take_back(inbox),
                Err(failure) => return failure,
            },
        }
    }
}

#[derive(Default)]
struct Router {
    senders: HashMap<String, UnboundedSender<Update>>,
    /// The inboxes that need a worker.
    unattended: Vec<Inbox>,
}

impl Router {
    fn route(&mut self, update: Update) {
        match update {
            Update::Resources(kind, change) => self.split(change, |change| Update::Resources(kind, change)),
            Update::ConfigMaps(change) => self.split(change, Update::ConfigMaps),
            Update::Pods(change) => self.split(change, Update::Pods),
        }
    }

    fn split<K: Resource>(&mut self, change: Change<K>, update: impl Fn(Change<K>) -> Update) {
        let namespace = |object: &K| object.meta().namespace.clone().unwrap_or_default();
        match change {
            Change::Applied(ref object) | Change::Deleted(ref object) => self.send(namespace(object), update(change)),
            Change::Listed(objects) => {
                // A namespace with no object in the list gets an empty list, so that its worker drops what it held.
                let mut lists: HashMap<_, _> = self.senders.keys().map(|name| (name.clone(), Vec::new())).collect();
                for object in objects {
                    lists.entry(namespace(&object)).or_default().push(object);
                }
                for (namespace, objects) in lists {
                    self.send(namespace, update(Change::Listed(objects)));
                }
            }
        }
    }

    fn send(&mut self, namespace: String, update: Update) {
        let sender = self.senders.entry(namespace).or_insert_with_key(|namespace| {
            let (sender, updates) = unbounded_channel();
            self.unattended.push(Inbox { namespace: namespace.clone(), updates });
            sender
        });
        // It fails only after the worker's panic, which `run` is about to report.
        let _ = sender.send(update);
    }

    /// A worker ends when its namespace is empty. If an update has come since, the inbox needs a new worker.
    fn take_back(&mut self, inbox: Inbox) {
        if inbox.updates.is_empty() {
            self.senders.remove(&inbox.namespace);
        } else {
            self.unattended.push(inbox);
        }
    }
}
