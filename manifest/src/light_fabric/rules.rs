//! `ruleBodies`, as RuleBodies.

use std::collections::BTreeMap;

use sluicegate_crds::{Action, ActionValues, Dialect, RuleBodySpec, RuleType, SecurityProfile};
use sluicegate_engine::{closest, light_fabric_list};

use super::{
    Conversion,
    expression::{self, Profile},
    values::given_twice,
};
use crate::foreign::{Converted, Item, Names, Reading, Reporter, kebab_case};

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
const DESCRIPTIONS: [&str; 11] = [
    "accessControlEffect",
    "common",
    "description",
    "ruleDesc",
    "ruleGroup",
    "ruleOwner",
    "author",
    "version",
    "updatedAt",
    "host",
    "hostId",
];
const ACTION_FIELDS: [&str; 3] = ["actionClassName", "actionRef", "actionValues"];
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
                conversion.report(*given_twice(entry.name(), &first, entry));
            }
        }
        for entry in entries {
            let rule = conversion.attempt(|conversion| rule(&rules[entry.name()].1, entry, conversion));
            conversion.members.extend(rule);
        }
        Self(rules)
    }

    /// The new names of the rules in `req-acc`.
    pub(super) fn access_rules(&self, list: &Item) -> Reading<Vec<String>> {
        Ok(self.resolve(list)?.into_iter().map(|(_, name)| name.clone()).collect())
    }

    /// The new names of the rules in `res-fil`, in the order in which Light-Fabric runs them: rows, then columns.
    pub(super) fn filters(&self, list: &Item) -> Reading<Vec<String>> {
        let mut rules = self.resolve(list)?;
        rules.sort_by_key(|(rule, _)| {
            ["RowFilterAction", "ColumnFilterAction"].iter().take_while(|it| !has_action(rule, it)).count()
        });
        Ok(rules.into_iter().map(|(_, name)| name.clone()).collect())
    }

    /// A reference is an id or `{ruleId: id}`. Several are a list, or one string.
    fn resolve(&self, list: &Item) -> Reading<Vec<&(Item, String)>> {
        let id_of = |item: &Item| Ok((item.get("ruleId").as_ref().unwrap_or(item).text()?, item.clone()));
        let references: Vec<_> = match list.to_json() {
            text if text.is_string() => light_fabric_list(&text).into_iter().map(|id| (id, list.clone())).collect(),
            _ if list.is_list() => list.items()?.iter().map(id_of).collect::<Reading<_>>()?,
            _ => vec![id_of(list)?],
        };
        let resolve = |(id, reference): (String, Item)| {
            self.0.get(&id).ok_or_else(|| {
                let mut error = reference.error(format!("`ruleBodies` has no rule `{id}`"));
                error.help = closest(&id, self.0.keys().map(String::as_str)).map(|id| format!("did you mean `{id}`?"));
                error.into()
            })
        };
        references.into_iter().map(resolve).collect()
    }

    /// Whether a rule in `list` has an action whose name ends in `ending`.
    pub(super) fn any_has_action(&self, list: &Item, ending: &str) -> bool {
        self.resolve(list).is_ok_and(|rules| rules.iter().any(|(rule, _)| has_action(rule, ending)))
    }
}

fn has_action(rule: &Item, ending: &str) -> bool {
    let actions = rule.optional("actions", Item::items).ok().flatten().unwrap_or_default();
    actions.iter().any(|action| class_name(action).is_ok_and(|name| name.ends_with(ending)))
}

fn rule(name: &str, entry: &Item, conversion: &mut Conversion) -> Reading<Converted> {
    refuse_native(entry)?;
    set_descriptions_aside(entry, &FIELDS, &DESCRIPTIONS, conversion)?;
    let is_filter = is_filter(entry)?;
    let profile = Profile::of(entry, is_filter)?;
    let actions = entry.optional("actions", Item::items)?.unwrap_or_default();
    let mut spec = RuleBodySpec {
        rule_name: entry.optional("ruleName", Item::text)?,
        rule_type: is_filter.then_some(RuleType::ResFil),
        condition_security_profile: (profile == Profile::Strict).then_some(SecurityProfile::Strict),
        expression: Some(condition(entry, profile, conversion)?),
        actions: actions.iter().map(|item| action(item, conversion)).collect::<Reading<_>>()?,
        ..RuleBodySpec::default()
    };
    let row_expressions = spec.actions.iter().filter_map(|it| it.action_values.as_ref()?.row_expression.as_ref());
    let needs_dialect = spec.expression.iter().chain(row_expressions).any(|source| expression::needs_dialect(source));
    spec.dialect = needs_dialect.then_some(Dialect::LightFabric);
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
        given(entry, "conditionLanguage").filter(|it| !it.text().is_ok_and(|it| it.trim().eq_ignore_ascii_case("cel")));
    let Some(native) = rows.or(language) else { return Ok(()) };
    let message =
        format!("rule `{}` is not written in CEL: native condition rows cannot be carried over", entry.name());
    Err(native.error(message).help("rewrite its `conditions` as an `expression`, with `conditionLanguage: cel`").into())
}

/// The member called `name`, unless it is blank.
fn given(entry: &Item, name: &str) -> Option<Item> {
    entry.get(name).filter(|item| !item.text().is_ok_and(|text| text.trim().is_empty()))
}

fn is_filter(entry: &Item) -> Reading<bool> {
    let Some(item) = entry.get("ruleType") else { return Ok(false) };
    match item.text()?.to_lowercase().as_str() {
        "req-acc" => Ok(false),
        "res-fil" => Ok(true),
        other => Err(item
            .error(format!("`ruleType` is `req-acc` or `res-fil`, not `{other}`"))
            .help("the gateway decides requests and filters responses, and runs no transformer")
            .into()),
    }
}

/// A rule that names neither an expression nor a language holds, and its actions decide.
fn condition(entry: &Item, profile: Profile, conversion: &mut Conversion) -> Reading<String> {
    match (given(entry, "expression"), given(entry, "conditionLanguage")) {
        (Some(source), _) => expression::read(&source, profile, conversion),
        (None, None) => Ok("true".into()),
        (None, Some(language)) => {
            let message = "with `conditionLanguage: cel` and no `expression`, Light-Fabric fails this rule every time";
            Err(language.error(message).help("give it an `expression`, such as \"true\"").into())
        }
    }
}

fn class_name(action: &Item) -> Reading<String> {
    action.get("actionRef").map_or_else(|| action.require("actionClassName"), Ok)?.text()
}

fn action(item: &Item, conversion: &mut Conversion) -> Reading<Action> {
    set_descriptions_aside(item, &ACTION_FIELDS, &ACTION_DESCRIPTIONS, conversion)?;
    let class = class_name(item)?;
    let row_expression = item.optional("actionValues", |values| {
        values.only(&["rowExpression", "conditionSecurityProfile"])?;
        // The profile is only validated. A row is always tested under the strict one.
        Profile::of(values, true)?;
        values.optional("rowExpression", |source| expression::read(source, Profile::StrictByDefault, conversion))
    })?;
    Ok(Action {
        action_class_name: class.strip_prefix(ACTION_PREFIX).unwrap_or(&class).into(),
        action_values: row_expression.flatten().map(|source| ActionValues { row_expression: Some(source) }),
    })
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
