//! A policy's name is also a label's value and part of a ConfigMap's name, so it has tighter limits than other names.

use sluicegate_engine::Bundle;

const MAX_LABEL_BYTES: usize = 63;
const MAX_CONFIG_MAP_NAME_BYTES: usize = 253;

/// Why no gateway pod can be found for this policy, if that is so.
pub(crate) fn too_long_for_a_label(name: &str) -> Option<String> {
    (name.len() > MAX_LABEL_BYTES)
        .then(|| format!("a label holds {MAX_LABEL_BYTES} characters, so no gateway pod could name this policy"))
}

/// Why this policy cannot be published, if that is so.
pub(crate) fn too_long_for_a_config_map(name: &str) -> Option<String> {
    (Bundle::config_map_name(name).len() > MAX_CONFIG_MAP_NAME_BYTES).then(|| {
        format!(
            "the name of its ConfigMap would be over {MAX_CONFIG_MAP_NAME_BYTES} characters, so it is not published"
        )
    })
}
