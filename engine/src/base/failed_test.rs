//! What is reported of a policy test that fails.

use serde_json::Value;

use super::finding::Finding;

/// Enough of a value to recognise it in a status condition.
const SHOWN_CHARACTERS: usize = 200;

/// A policy test that did not get its answer.
#[derive(Clone, Debug, PartialEq)]
pub struct FailedTest {
    /// The test's name.
    pub name: String,
    /// The same failure as a finding on the policy, which the list of findings also has.
    pub finding: Finding,
    /// The keys of `expect` that came out otherwise.
    pub differences: Vec<Difference>,
    /// Whether it keeps the bundle from being published. A test that got `access-denied` does not, so that deleting a
    /// rule always revokes.
    pub holds_back: bool,
}

/// One key of `expect` that came out otherwise.
#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    /// The key, such as `status`.
    pub key: &'static str,
    /// What the test expects.
    pub expected: Value,
    /// What came, or null for nothing.
    pub actual: Value,
}

impl Difference {
    pub(crate) fn summary(&self) -> String {
        let shown = |value: &Value| {
            let text = value.to_string();
            text.char_indices().nth(SHOWN_CHARACTERS).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
        };
        format!("{} is {}, not {}", self.key, shown(&self.actual), shown(&self.expected))
    }
}
