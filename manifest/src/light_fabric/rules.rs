//! `ruleBodies`, as RuleBodies.

use std::collections::BTreeMap;

use sluicegate_crds::{Action, ActionValues, RuleBodySpec, RuleType, SecurityProfile};
use sluicegate_engine::closest;

use super::{Conversion, values::given_twice};
use crate::foreign::{Converted, Item, Names, Reading, kebab_case};

const FIELDS: [&str; 8] = [
    "ruleId",
    "ruleName",
    "ruleType",
    "conditionLanguage",
    "conditionSecurityProfile",
    "expression",
    "conditions",
    "actions",
];
/// What the portal keeps about a rule. None of it decides anything.
const DESCRIPTIONS: [&str; 10] =
    ["common", "description", "ruleDesc", "ruleGroup", "ruleOwner", "author", "version", "updatedAt", "host", "hostId"];
const ACTION_FIELDS: [&str; 2] = ["actionClassName", "actionValues"];
const ACTION_DESCRIPTIONS: [&str; 2] = ["actionId", "actionDesc"];
const ACTION_PREFIX: &str = "com.networknt.rule.";

/// Each rule's entry and new name, by its old one.
pub(super) struct Rules(BTreeMap<String, (Item, String)>);

impl Rules {
    pub(super) fn convert(entries: &[Item], names: &mut Names, conversion: &mut Conversion) -> Self {
        let mut rules = BTreeMap::new();
        // A rule whose name is already valid keeps it, wherever it stands in the file.
        let (valid, invalid): (Vec<_>, Vec<_>) =
            entries.iter().partition(|rule| kebab_case(rule.name()) == rule.name());
        for entry in valid.into_iter().chain(invalid) {
            if let Some((first, _)) = rules.insert(entry.name().to_owned(), (entry.clone(), names.claim(entry.name())))
            {
                conversion.diagnostics.push(*given_twice(entry.name(), &first, entry));
            }
        }
        for entry in entries {
            let rule = conversion.attempt(|conversion| rule(&rules[entry.name()].1, entry, conversion));
            conversion.members.extend(rule);
        }
        Self(rules)
    }

    /// The new names of the rules in a `req-acc` or `res-fil` list.
    pub(super) fn resolve(&self, list: &Item) -> Reading<Vec<String>> {
        let resolve = |reference: &Item| {
            let id = reference.text()?;
            self.0.get(&id).map(|(_, name)| name.clone()).ok_or_else(|| {
                let mut error = reference.error(format!("`ruleBodies` has no rule `{id}`"));
                error.help = closest(&id, self.0.keys().map(String::as_str)).map(|id| format!("did you mean `{id}`?"));
                error.into()
            })
        };
        list.items()?.iter().map(resolve).collect()
    }
}

fn rule(name: &str, entry: &Item, conversion: &mut Conversion) -> Reading<Converted> {
    refuse_native(entry)?;
    set_descriptions_aside(entry, &FIELDS, &DESCRIPTIONS, conversion)?;
    let actions = entry.optional("actions", Item::items)?.unwrap_or_default();
    let spec = RuleBodySpec {
        rule_name: entry.optional("ruleName", Item::text)?,
        rule_type: second_choice(entry, "ruleType", ["req-acc", "res-fil"])?.then_some(RuleType::ResFil),
        condition_security_profile: second_choice(entry, "conditionSecurityProfile", ["standard", "strict"])?
            .then_some(SecurityProfile::Strict),
        expression: Some(expression(&entry.require("expression")?)?),
        actions: actions.iter().map(|item| action(item, conversion)).collect::<Reading<_>>()?,
        ..RuleBodySpec::default()
    };
    let mut rule =
        Converted::new(name, spec, entry.place()).with_field("spec.expression", entry.get("expression").as_ref());
    for (index, action) in actions.iter().enumerate() {
        let row_expression = action.get("actionValues").and_then(|values| values.get("rowExpression"));
        rule = rule
            .with_field(&format!("spec.actions[{index}]"), Some(action))
            .with_field(&format!("spec.actions[{index}].actionValues.rowExpression"), row_expression.as_ref());
    }
    Ok(rule)
}

fn refuse_native(entry: &Item) -> Reading<()> {
    let rows = entry.get("conditions").filter(|rows| !rows.items().is_ok_and(|rows| rows.is_empty()));
    let language =
        entry.get("conditionLanguage").filter(|it| !it.text().is_ok_and(|it| it.eq_ignore_ascii_case("cel")));
    let Some(native) = rows.or(language) else { return Ok(()) };
    let message =
        format!("rule `{}` is not written in CEL: native condition rows cannot be carried over", entry.name());
    Err(native.error(message).help("rewrite its `conditions` as an `expression`, with `conditionLanguage: cel`").into())
}

fn action(item: &Item, conversion: &mut Conversion) -> Reading<Action> {
    set_descriptions_aside(item, &ACTION_FIELDS, &ACTION_DESCRIPTIONS, conversion)?;
    let class = item.require("actionClassName")?.text()?;
    let row_expression = item.optional("actionValues", |values| {
        values.only(&["rowExpression"])?;
        values.optional("rowExpression", expression)
    })?;
    Ok(Action {
        action_class_name: class.strip_prefix(ACTION_PREFIX).unwrap_or(&class).into(),
        action_values: row_expression.flatten().map(|source| ActionValues { row_expression: Some(source) }),
    })
}

fn expression(item: &Item) -> Reading<String> {
    Ok(item.text()?.trim_end().into())
}

/// Whether `field` holds the second of its two choices. The first is the default.
fn second_choice(entry: &Item, field: &str, [first, second]: [&str; 2]) -> Reading<bool> {
    let Some(item) = entry.get(field) else { return Ok(false) };
    match item.text()?.to_lowercase() {
        choice if choice == first || choice == second => Ok(choice == second),
        other => Err(item.error(format!("`{field}` is `{first}` or `{second}`, not `{other}`")).into()),
    }
}

fn set_descriptions_aside(
    map: &Item,
    fields: &[&str],
    descriptions: &[&str],
    conversion: &mut Conversion,
) -> Reading<()> {
    for member in map.members()?.into_iter().filter(|member| !fields.contains(&member.name())) {
        if !descriptions.contains(&member.name()) {
            return Err(member.unknown(fields));
        }
        conversion.descriptions.push(member);
    }
    Ok(())
}
