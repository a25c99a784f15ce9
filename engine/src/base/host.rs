//! How an engine reaches the network and the mount directory, which this crate never touches itself.

use std::{pin::Pin, sync::Weak, time::Duration};

use bytes::Bytes;

/// A future that an engine or a host returns.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// An error that crosses between an engine and its host. The other side only logs it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What the gateway does for engines.
pub trait Host: Send + Sync {
    /// Sends a request to its absolute URI over a pooled connection, and reads the whole answer within `timeout`.
    fn send(
        &self,
        request: http::Request<Bytes>,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<http::Response<Bytes>, BoxError>>;

    /// Gives `follower` the document at `location` now and whenever it changes, for as long as the follower lives.
    fn follow(&self, location: Location, follower: Weak<dyn Follower>);
}

/// Where a document is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// A path under the mount directory.
    File(String),
    /// A URL, and how often to poll it.
    Url(http::Uri, Duration),
}

/// What was found at a [`Location`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Document {
    /// Its content.
    pub bytes: Bytes,
    /// The `Content-Type` that it was served with. A file has none.
    pub content_type: Option<String>,
}

/// Takes each version of a document.
pub trait Follower: Send + Sync {
    /// Puts `document` to use. On an error, which the host logs, the version before stays in use.
    fn update(&self, document: &Document) -> Result<(), BoxError>;
}
