//! A watch that notices when it has gone stale.
//!
//! After an error, kube's watcher resumes from the last revision that it saw. If etcd was restored from a snapshot,
//! that revision lies in the future, and the API server waits for it without a word. So this watch lists everything
//! again after any error. It also asks for the cluster's revision at intervals, which shows a restore or a dead
//! connection.

use std::{fmt::Debug, time::Duration};

use futures::{Stream, StreamExt, stream::BoxStream};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ListMeta;
use kube::{
    Api, Resource,
    api::ListParams,
    runtime::watcher::{self, Config, Event, watcher},
};
use serde::{Deserialize, de::DeserializeOwned};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::{
    api::{self, ApiError, TIME_LIMIT, version},
    backoff::Backoff,
};

/// How long one watch request lasts. kube gives up on a silent connection five seconds after that.
const WATCH_SECONDS: u32 = 20;
const CHECK_EVERY: Duration = Duration::from_secs(20);
/// An error after this long without one is the start of a new outage.
const OUTAGE_ENDS_AFTER: Duration = Duration::from_secs(30);

/// What a watch reports.
pub enum Change<K> {
    /// An object was created or changed.
    Applied(Box<K>),
    /// An object was deleted.
    Deleted(Box<K>),
    /// All the objects that exist. Any other is gone.
    Listed(Vec<K>),
}

/// Why a watch starts again.
#[derive(Debug, thiserror::Error)]
pub enum WatchError {
    /// A request failed.
    #[error(transparent)]
    Api(#[from] ApiError),
    /// The cluster is at an earlier revision than one that it has already shown.
    #[error("the cluster's revision went back from {seen} to {current}, as it does when etcd is restored")]
    Restored {
        /// The revision that it showed before.
        seen: u64,
        /// The revision that it has now.
        current: u64,
    },
    /// The API server did not keep to the protocol.
    #[error("the API server gave no resourceVersion")]
    NoVersion,
}

impl From<watcher::Error> for WatchError {
    fn from(error: watcher::Error) -> Self {
        use watcher::Error::{InitialListFailed, NoResourceVersion, WatchError, WatchFailed, WatchStartFailed};
        match error {
            InitialListFailed(error) | WatchStartFailed(error) | WatchFailed(error) => Self::Api(error.into()),
            WatchError(status) => Self::Api(ApiError::Refused(status)),
            NoResourceVersion => Self::NoVersion,
        }
    }
}

/// The changes to the objects that `config` selects, without end.
///
/// The first change is a [`Change::Listed`], and so is the first after each error. The stream does its own backing off.
pub fn changes<K>(api: Api<K>, config: Config) -> impl Stream<Item = Result<Change<K>, WatchError>> + Send
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
{
    let watch = Watch {
        api,
        config: config.timeout(WATCH_SECONDS),
        events: None,
        check_at: Instant::now(),
        revision: 0,
        revision_before_restore: 0,
        page_time_limit: TIME_LIMIT,
        backoff: Backoff::default(),
        failed_at: None,
    };
    futures::stream::unfold(watch, |mut watch| async { Some((watch.next().await, watch)) })
}

struct Watch<K> {
    api: Api<K>,
    config: Config,
    /// `None` when the next step is to list.
    events: Option<BoxStream<'static, watcher::Result<Event<K>>>>,
    check_at: Instant,
    /// The cluster's revision, as far as we know.
    revision: u64,
    revision_before_restore: u64,
    /// It grows when a page is late, so that even a very large list arrives in the end.
    page_time_limit: Duration,
    backoff: Backoff,
    failed_at: Option<Instant>,
}

impl<K> Watch<K>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
{
    async fn next(&mut self) -> Result<Change<K>, WatchError> {
        if self.events.is_none() && self.failed_at.is_some() {
            sleep(self.backoff.pause()).await;
        }
        let change = self.next_change().await;
        if change.is_err() {
            self.events = None;
            if self.failed_at.replace(Instant::now()).is_some_and(|last| last.elapsed() > OUTAGE_ENDS_AFTER) {
                self.backoff.reset();
            }
        }
        change
    }

    async fn next_change(&mut self) -> Result<Change<K>, WatchError> {
        while let Some(events) = &mut self.events {
            let event = tokio::select! {
                Some(event) = events.next() => event?,
                () = sleep_until(self.check_at) => {
                    if self.cache_may_be_stale() {
                        break;
                    }
                    self.check_revision().await?;
                    continue;
                }
            };
            match event {
                Event::Apply(object) => return Ok(Change::Applied(self.accept(object).await?)),
                Event::Delete(object) => return Ok(Change::Deleted(self.accept(object).await?)),
                Event::Init | Event::InitApply(_) | Event::InitDone => break,
            }
        }
        self.list().await.map(Change::Listed)
    }

    /// Returns only a complete list. Half of one would publish a policy with half of its endpoints.
    async fn list(&mut self) -> Result<Vec<K>, WatchError> {
        self.check_revision().await?;
        let (mut events, mut objects) = (watcher(self.api.clone(), self.config.clone()).boxed(), Vec::new());
        loop {
            let limit = self.page_time_limit;
            let Ok(Some(event)) = timeout(limit, events.next()).await else {
                self.page_time_limit += TIME_LIMIT;
                return Err(ApiError::TimedOut(limit).into());
            };
            match event? {
                Event::InitApply(object) => objects.push(object),
                Event::InitDone => break,
                Event::Init | Event::Apply(_) | Event::Delete(_) => {}
            }
        }
        (self.events, self.page_time_limit) = (Some(events), TIME_LIMIT);
        Ok(objects)
    }

    /// An API server that ran on through a restore keeps the lost writes in its watch cache. Until the cluster passes
    /// their revisions, it may replay them, and it may leave out new writes.
    fn cache_may_be_stale(&self) -> bool {
        self.revision < self.revision_before_restore
    }

    async fn accept(&mut self, object: K) -> Result<Box<K>, WatchError> {
        let must_check = self.cache_may_be_stale();
        self.revision = self.revision.max(version(&object.meta().resource_version));
        if must_check {
            self.check_revision().await?;
        }
        Ok(Box::new(object))
    }

    /// Fails if the cluster is behind what we have seen of it.
    async fn check_revision(&mut self) -> Result<(), WatchError> {
        #[derive(Deserialize)]
        struct List {
            metadata: ListMeta,
        }

        // No label selector, or the API server would search the whole collection. The field selector stays, since RBAC
        // may allow only one name.
        let params = ListParams { field_selector: self.config.field_selector.clone(), ..ListParams::default() };
        let list: List = api::list_metadata(&self.api, &params.limit(1)).await?;
        let (seen, current) = (self.revision, version(&list.metadata.resource_version));
        (self.revision, self.check_at) = (current, Instant::now() + CHECK_EVERY);
        if current < seen {
            self.revision_before_restore = self.revision_before_restore.max(seen);
            return Err(WatchError::Restored { seen, current });
        }
        Ok(())
    }
}
