//! Light-Fabric. The conversion itself is in the manifest crate, since `-f` reads these files too.

use std::{collections::BTreeMap, path::Path};

use anyhow::Context;
use sluicegate_crds::Spec;
use sluicegate_manifest::{
    foreign::{Converted, Item, Reporter},
    light_fabric::{Files, has_known_name},
};

use super::{draft::Draft, inputs};

const FILES: &str = "access-control.yml, rule.yml or values.yml";

pub(super) fn import(draft: &mut Draft) -> anyhow::Result<()> {
    let mut files = Files::default();
    let sources = inputs::read(&draft.args.paths, has_known_name, FILES)?;
    for source in &sources {
        for document in Item::documents(source)? {
            let unknown = document.error(format!("this is not the content of {FILES}"));
            if !files.offer(document) {
                draft.report(unknown);
            }
        }
    }
    let place = files.place().context("the files hold no `access-control` values, `ruleBodies` or `endpointRules`")?;
    for source in &sources {
        // Placeholders have defaults, so values may be missing.
        let is_values = Path::new(source.name()).file_stem().is_some_and(|stem| stem.eq_ignore_ascii_case("values"));
        inputs::report_if_empty(source, !is_values, draft);
    }
    let name = draft.policy_name("light-fabric");
    let mut policy = draft.policy_from_flags();
    let conversion = files.convert(&name, &mut policy, &mut draft.names);

    report_descriptions(&conversion.descriptions, draft);
    conversion.diagnostics.into_iter().for_each(|diagnostic| draft.report(diagnostic));
    if conversion.has_skip_prefixes {
        draft.note(
            "stricter than Light-Fabric: a skip prefix ends at a segment, so `/adm` covers `/adm/x`, not `/admin`",
        );
    }
    if policy.enabled == Some(false) {
        draft.note("`enabled` is false, so no rule runs; Light-Fabric's own file has that default");
    }
    if conversion.has_tools {
        draft.note(
            "`NAME@call` guards the tool NAME at `/mcp`; if mcp-router.yml says otherwise, edit `tool` and `mcp.path`",
        );
    }
    if conversion
        .members
        .iter()
        .any(|member| matches!(&member.spec, Spec::EndpointRule(spec) if !spec.res_fil.is_empty()))
    {
        draft.note("stricter than Light-Fabric: a row filter also judges a single object, and a body that cannot be filtered is withheld");
    }
    draft.add(Converted::new(name, policy, place));
    conversion.members.into_iter().for_each(|member| draft.add(member));
    Ok(())
}

/// Warns once for each descriptive field, since every rule has the same few.
fn report_descriptions(descriptions: &[Item], draft: &mut Draft) {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    descriptions.iter().for_each(|item| by_name.entry(item.name()).or_default().push(item));
    for (name, items) in by_name {
        let others = if items.len() > 1 { format!(", here and in {} more", items.len() - 1) } else { String::new() };
        draft.report(items[0].warning(format!("`{name}` is left out{others}: it decides nothing")));
    }
}
