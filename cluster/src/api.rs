//! Calls to the API server, each with a time limit.

use std::{error::Error as _, time::Duration};

use kube::{
    Api, Resource,
    api::ListParams,
    core::{Request, Status},
};
use serde::de::DeserializeOwned;

pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    /// The API server answered with an error.
    #[error("{}", .0.message.trim())]
    Refused(Box<Status>),
    /// There is no answer that can be read.
    #[error("the API server cannot be reached: {}", root_cause(.0))]
    Unreachable(Box<kube::Error>),
    /// There is no answer yet, and perhaps the connection is dead.
    #[error("the API server cannot be reached: no answer within {0:?}")]
    TimedOut(Duration),
}

impl ApiError {
    /// Whether the object, its namespace or its kind does not exist.
    pub fn is_not_found(&self) -> bool {
        self.code() == Some(404)
    }

    /// Whether RBAC or an admission plugin refused the call.
    pub fn is_forbidden(&self) -> bool {
        self.code() == Some(403)
    }

    /// Whether somebody else changed, created or deleted the object since we read it.
    pub fn is_race(&self) -> bool {
        matches!(self.code(), Some(404 | 409))
    }

    /// Whether the call was forbidden or invalid, so that a retry will not help. An immutable ConfigMap is one cause.
    pub fn needs_a_person(&self) -> bool {
        matches!(self.code(), Some(403 | 422))
    }

    /// Whether the object would not fit in etcd. Only the wording tells etcd's own refusal from any other 500.
    pub fn is_too_large(&self) -> bool {
        let words = ["request is too large", "message larger than max"];
        matches!(self, Self::Refused(status) if status.code == 413 || words.iter().any(|it| status.message.contains(it)))
    }

    fn code(&self) -> Option<u16> {
        match self {
            Self::Refused(status) => Some(status.code),
            Self::Unreachable(_) | Self::TimedOut(_) => None,
        }
    }
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Refused(status),
            other => Self::Unreachable(Box::new(other)),
        }
    }
}

fn root_cause(error: &kube::Error) -> String {
    let last = std::iter::successors(error.source(), |&cause| cause.source()).last();
    last.map_or_else(|| error.to_string(), ToString::to_string)
}

/// Waits for a request, but not for ever.
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    Ok(tokio::time::timeout(TIME_LIMIT, request).await.map_err(|_| ApiError::TimedOut(TIME_LIMIT))??)
}

/// A consistent list of metadata, read as a `T`. `Api::list_metadata` would parse `managedFields`, which can fail.
pub async fn list_metadata<K: Resource + Clone, T: DeserializeOwned>(
    api: &Api<K>,
    params: &ListParams,
) -> Result<T, ApiError> {
    let request = Request::new(api.resource_url()).list_metadata(params).map_err(kube::Error::BuildRequest)?;
    call(api.clone().into_client().request(request)).await
}

/// A `resourceVersion` as a number. It is etcd's revision, so it grows with each write.
pub fn version(resource_version: &Option<String>) -> u64 {
    resource_version.as_deref().and_then(|text| text.parse().ok()).unwrap_or_default()
}
