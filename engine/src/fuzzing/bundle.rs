use super::exercise;
use crate::policy::{bundle::Bundle, compile::Compiler, resources::Resources};

/// The input is a stored bundle, or the content of one: no fuzzer would get a changed bundle past its digest.
pub fn bundle(input: &[u8]) {
    let of_content = || Some(Bundle::new(serde_json::from_slice(input).ok()?, &Resources::default()));
    let Some(bundle) = Bundle::decode(input).ok().or_else(of_content) else {
        return;
    };
    let stored = bundle.encode();
    let reopened = Bundle::decode(&stored.bytes).expect("what was stored can be read");
    assert_eq!(reopened, bundle);
    assert_eq!(reopened.encode(), stored);
    if let Ok(runtime) = Compiler::default().load(reopened) {
        exercise(&runtime);
    }
}
