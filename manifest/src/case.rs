//! The file of `explain --case`.

use std::sync::Arc;

use serde_json::Value;
use sluicegate_crds::PolicyTest;

use crate::{
    diagnostic::Diagnostic,
    node::Content,
    shape::{Shape, Walk},
    source::Source,
};

/// Reads a file that holds one policy test, whose `name` and `expect` may be left out.
pub fn read_test(source: &Arc<Source>) -> Result<PolicyTest, Vec<Diagnostic>> {
    let documents: Result<Vec<_>, _> = source.documents().collect();
    let mut documents = documents.map_err(|error| vec![*error])?;
    documents.retain(|node| !matches!(node.content, Content::Null));
    // A test that was copied out of `tests` brings its dash along.
    let tests = documents
        .iter()
        .flat_map(|node| if node.items().is_empty() { std::slice::from_ref(node) } else { node.items() });
    let [node] = Vec::from_iter(tests)[..] else {
        return Err(vec![Diagnostic::of_file(source.name(), "the file must hold exactly one policy test")]);
    };
    let mut shape = Shape::of::<PolicyTest>();
    if let Shape::Struct { required, .. } = &mut shape {
        required.retain(|name| name == "request");
    }
    let mut walk = Walk::new(source, "");
    let mut test = walk.value(&shape, None, node);
    let Some(fields) = test.as_object_mut().filter(|_| !walk.diagnostics.iter().any(Diagnostic::is_error)) else {
        return Err(walk.diagnostics);
    };
    fields.entry("name").or_insert(source.name().into());
    fields.entry("expect").or_insert(Value::Object(<_>::default()));
    serde_json::from_value(test).map_err(|error| vec![Diagnostic::of_file(source.name(), error.to_string())])
}
