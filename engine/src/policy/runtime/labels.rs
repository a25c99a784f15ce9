//! The names under which a runtime's requests may be counted.

use super::{Runtime, acl::AclHit};

impl Runtime {
    /// The key of each endpoint, and whether its responses may lose rows.
    pub fn endpoint_keys(&self) -> impl Iterator<Item = (&str, bool)> {
        self.endpoints.iter().map(|endpoint| (&*endpoint.key, endpoint.may_filter(self.settings.mode)))
    }

    /// The key of each endpoint for which the gateway may look a row up.
    pub fn endpoints_with_lookups(&self) -> impl Iterator<Item = &str> {
        self.endpoints.iter().filter(|endpoint| endpoint.uses_data()).map(|endpoint| &*endpoint.key)
    }

    /// The name and language of each RuleBody, and of each grant of a DataPolicy.
    pub fn rule_languages(&self) -> impl Iterator<Item = (&str, &str)> {
        let rules = self.bundle.content.rule_bodies.iter();
        let grants = self.data_policies.values().flat_map(|policy| &policy.grants).map(|grant| (&*grant.label, "cel"));
        rules.map(|(name, spec)| (&**name, spec.condition_language.as_deref().unwrap_or("cel"))).chain(grants)
    }

    /// Each ACL rule that has `counter` set, once for every place that uses its ACL.
    pub fn counted_acl_rules(&self) -> impl Iterator<Item = AclHit> {
        let of_endpoints = self.endpoints.iter().flat_map(|endpoint| &endpoint.links).flat_map(|links| &links.acls);
        self.acls.iter().flatten().chain(of_endpoints).flat_map(|acl| {
            let counted = acl.spec.rules.iter().zip(&acl.rules).filter(|(spec, _)| spec.counter == Some(true));
            counted.map(|(_, rule)| AclHit { acl: acl.name.clone(), rule: rule.label.clone() })
        })
    }
}
