//! Chooses the parser for a source.

use std::sync::Arc;

use crate::{diagnostic::Diagnostic, json, node::Node, source::Source, yaml};

impl Source {
    /// Parses the text as JSON if it is that, and else as YAML, a document at a time. After an error it goes on with
    /// the next document.
    pub fn documents(self: &Arc<Self>) -> impl Iterator<Item = Result<Node, Box<Diagnostic>>> {
        let json = json::documents(self);
        let yaml = json.is_none().then(|| yaml::Documents::new(self));
        json.into_iter().flatten().chain(yaml.into_iter().flatten())
    }
}
