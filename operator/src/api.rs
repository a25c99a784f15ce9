//! Calls to the API server, each with a time limit.

use std::{error::Error as _, time::Duration};

use kube::{api::PostParams, core::Status};

/// Our name in `managedFields` and in Events.
pub(crate) const MANAGER: &str = "sluicegate-operator";

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ApiError {
    #[error("{}", .0.message)]
    Refused(Box<Status>),
    #[error("the API server cannot be reached: {0}")]
    Unreachable(String),
}

impl ApiError {
    /// Whether the object is no longer as we saw it: changed, created or deleted by another.
    pub(crate) fn is_race(&self) -> bool {
        matches!(self, Self::Refused(status) if status.code == 409 || status.code == 404)
    }

    /// Whether it is forbidden or invalid, as a write to an immutable ConfigMap is.
    pub(crate) fn needs_a_person(&self) -> bool {
        matches!(self, Self::Refused(status) if status.code == 403 || status.code == 422)
    }

    /// Whether the object would not fit in etcd. Its own refusal comes as a 500.
    pub(crate) fn is_too_large(&self) -> bool {
        let words = ["request is too large", "message larger than max"];
        matches!(self, Self::Refused(status) if status.code == 413 || words.iter().any(|it| status.message.contains(it)))
    }
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Refused(status),
            other => {
                let root_cause = std::iter::successors(other.source(), |&cause| cause.source()).last();
                Self::Unreachable(root_cause.map_or_else(|| other.to_string(), ToString::to_string))
            }
        }
    }
}

pub(crate) async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    match tokio::time::timeout(TIME_LIMIT, request).await {
        Ok(answer) => Ok(answer?),
        Err(_) => Err(ApiError::Unreachable(format!("no answer within {TIME_LIMIT:?}"))),
    }
}

pub(crate) fn post_params() -> PostParams {
    PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() }
}
