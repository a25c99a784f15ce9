//! The bundle: one policy with all that it uses, as the operator hands it to the gateways.
//!
//! It holds specs rather than compiled programs, so that a gateway of any later version can open it.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    io::{Read, Write},
    mem,
    ops::Range,
    sync::{Arc, OnceLock},
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use foldhash::HashMap;
use serde::{Deserialize, Serialize, de::value::MapDeserializer};
use serde_json::{Value, value::RawValue};
use sha2::{Digest, Sha256};
use sluicegate_crds::{
    AccessControlPolicySpec, AclPolicySpec, DataPolicySpec, EndpointRuleSpec, Kind, RuleBodySpec, Spec,
};

use super::{
    canonical::{Canonical, IS_JSON, raw},
    resources::Resources,
};
use crate::base::{finding::ResourceId, format::Format, json::Outline};

const REVISION_BYTES: usize = 6;
/// Below this, a person can read the ConfigMap. Above it, a smaller write reaches the gateways sooner.
const GZIP_ABOVE_BYTES: usize = 32 << 10;
const MAX_DECODED_BYTES: u64 = 64 << 20;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// One policy with all that it uses.
#[derive(Clone, Debug)]
pub struct Bundle {
    revision: String,
    pub(crate) content: Content,
    /// Making it is a good part of an edit's way to the gateways, so the digest and `encode` share it.
    document: OnceLock<Document>,
    decoded_endpoints: DecodedEndpoints,
}

/// The canonical JSON of each member of a bundle but `revision`.
type Document = BTreeMap<&'static str, Box<RawValue>>;
/// The members that hold the content.
type Members = Vec<(&'static str, Canonical)>;

impl PartialEq for Bundle {
    fn eq(&self, other: &Self) -> bool {
        self.revision == other.revision && self.content == other.content
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Content {
    pub(crate) name: String,
    pub(crate) policy: Arc<AccessControlPolicySpec>,
    pub(crate) rule_bodies: BTreeMap<String, Arc<RuleBodySpec>>,
    pub(crate) acl_policies: BTreeMap<String, Arc<AclPolicySpec>>,
    #[serde(default)]
    pub(crate) data_policies: BTreeMap<String, Arc<DataPolicySpec>>,
    pub(crate) endpoint_rules: BTreeMap<String, Arc<EndpointRuleSpec>>,
    /// The keys of EndpointRules that cannot be served. They deny, so that no parent takes their requests.
    pub(crate) closed_endpoints: BTreeMap<String, ClosedEndpoint>,
    /// The oldest format that can hold it all.
    #[serde(skip)]
    pub(crate) format: Format,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClosedEndpoint {
    pub(crate) endpoint: Option<String>,
    pub(crate) tool: Option<String>,
    pub(crate) subpaths: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) collection: Option<String>,
    /// Whether it has `data`, and so closes longer paths for every method.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) data: bool,
}

/// A bundle as a ConfigMap holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredBundle {
    /// [`Bundle::KEY`] or [`Bundle::GZIP_KEY`].
    pub key: &'static str,
    /// What is stored under that key.
    pub bytes: Vec<u8>,
}

/// Why bytes are no bundle.
#[derive(Debug, thiserror::Error)]
pub enum BundleError {
    /// They are cut short, or are something else.
    #[error("the bundle cannot be read: {0}")]
    Malformed(String),
    /// They come from a later release.
    #[error("the bundle has formatVersion {0}, and this release reads only 1 to {latest}", latest = Format::LATEST.version())]
    UnknownVersion(Value),
    /// They were changed after the operator wrote them.
    #[error("the bundle's revision is {stated}, but the digest of its content is {actual}")]
    DigestMismatch {
        /// The revision in the bundle.
        stated: String,
        /// The revision that its content has.
        actual: String,
    },
}

impl Bundle {
    /// The ConfigMap key of a plain bundle.
    pub const KEY: &str = "bundle.json";
    /// The ConfigMap key of a gzipped bundle.
    pub const GZIP_KEY: &str = "bundle.json.gz";

    /// `resources` are those that `content` was selected from.
    pub(crate) fn new(mut content: Content, resources: &Resources) -> Self {
        let members = content.members(resources);
        members.iter().for_each(|(_, member)| content.needs(member.format));
        let document = document(members, content.format);
        Self {
            revision: digest(&document),
            content,
            document: document.into(),
            decoded_endpoints: DecodedEndpoints::default(),
        }
    }

    /// The name of the ConfigMap that holds the bundle of `policy`.
    pub fn config_map_name(policy: &str) -> String {
        format!("sluicegate-{policy}")
    }

    /// The resources that it holds, besides the policy.
    pub fn members(&self) -> impl Iterator<Item = ResourceId> {
        let Content { rule_bodies, acl_policies, data_policies, endpoint_rules, .. } = &self.content;
        let of = |kind| move |name: &String| ResourceId::new(kind, name);
        let shared = rule_bodies.keys().map(of(Kind::RuleBody)).chain(acl_policies.keys().map(of(Kind::AclPolicy)));
        let shared = shared.chain(data_policies.keys().map(of(Kind::DataPolicy)));
        shared.chain(endpoint_rules.keys().map(of(Kind::EndpointRule)))
    }

    /// The spec that it holds for a resource. A policy's is without its tests.
    pub fn spec(&self, id: &ResourceId) -> Option<Spec> {
        let (content, name) = (&self.content, &id.name);
        match id.kind {
            Kind::AccessControlPolicy => {
                (content.name == *name).then(|| Spec::AccessControlPolicy(content.policy.clone()))
            }
            Kind::RuleBody => content.rule_bodies.get(name).cloned().map(Spec::RuleBody),
            Kind::EndpointRule => content.endpoint_rules.get(name).cloned().map(Spec::EndpointRule),
            Kind::AclPolicy => content.acl_policies.get(name).cloned().map(Spec::AclPolicy),
            Kind::DataPolicy => content.data_policies.get(name).cloned().map(Spec::DataPolicy),
        }
    }

    /// The name of the policy.
    pub fn policy(&self) -> &str {
        &self.content.name
    }

    /// A digest of the content.
    pub fn revision(&self) -> &str {
        &self.revision
    }

    /// How many RuleBodies it holds.
    pub fn rule_bodies(&self) -> usize {
        self.content.rule_bodies.len()
    }

    /// How many DataPolicies it holds.
    pub fn data_policies(&self) -> usize {
        self.content.data_policies.len()
    }

    /// How many EndpointRules it holds.
    pub fn endpoint_rules(&self) -> usize {
        self.content.endpoint_rules.len()
    }

    /// Whether the policy lets unfilterable responses through.
    pub fn fail_open(&self) -> bool {
        self.content.policy.response_filter.as_ref().and_then(|options| options.fail_open).unwrap_or(false)
    }

    /// Canonical JSON, gzipped when large. Equal bundles give equal bytes.
    pub fn encode(&self) -> StoredBundle {
        let document =
            self.document.get_or_init(|| document(self.content.members(&Resources::default()), self.content.format));
        let revision = raw(&self.revision);
        let members: BTreeMap<_, _> = document.iter().chain([(&"revision", &revision)]).collect();
        let mut json = Vec::with_capacity(members.iter().map(|(name, it)| name.len() + it.get().len() + 5).sum());
        serde_json::to_writer(&mut json, &members).expect(IS_JSON);
        if json.len() <= GZIP_ABOVE_BYTES {
            return StoredBundle { key: Self::KEY, bytes: json };
        }
        let mut gzip = GzEncoder::new(Vec::new(), Compression::new(3));
        let bytes = gzip.write_all(&json).and_then(|()| gzip.finish()).expect("a Vec takes every write");
        StoredBundle { key: Self::GZIP_KEY, bytes }
    }

    /// Reads what is stored under either key.
    pub fn decode(bytes: &[u8]) -> Result<Self, BundleError> {
        Self::decode_after(bytes, None)
    }

    /// As [`decode`](Self::decode). It shares with `previous` each EndpointRule that is written just as it was there.
    #[doc(hidden)]
    pub fn decode_after(bytes: &[u8], previous: Option<&Self>) -> Result<Self, BundleError> {
        let unzipped = bytes.starts_with(&GZIP_MAGIC).then(|| gunzip(bytes)).transpose()?;
        let mut members: BTreeMap<String, &RawValue> =
            serde_json::from_slice(unzipped.as_deref().unwrap_or(bytes)).map_err(malformed)?;
        let version = members.get("formatVersion").ok_or_else(|| malformed("it has no formatVersion"))?;
        let version = Value::deserialize(*version).map_err(malformed)?;
        let format = version.as_u64().and_then(Format::from_version).ok_or(BundleError::UnknownVersion(version))?;
        let stated = members.remove("revision").and_then(|revision| String::deserialize(revision).ok());
        let stated = stated.ok_or_else(|| malformed("it has no revision"))?;
        // What the operator wrote is canonical as it stands. Only a copy that was laid out anew needs a tree.
        if digest(&members) != stated {
            let mut tree = Value::deserialize(MapDeserializer::new(members.clone().into_iter())).map_err(malformed)?;
            tree.sort_all_objects();
            let actual = digest(&tree);
            if stated != actual {
                return Err(BundleError::DigestMismatch { stated, actual });
            }
        }
        members.remove("formatVersion");
        let none = raw(&Value::Object(Default::default()));
        let endpoints = members.get_mut("endpointRules").map(|endpoints| mem::replace(endpoints, &none));
        let content = Content::deserialize(MapDeserializer::new(members.into_iter())).map_err(malformed)?;
        let last = previous.map(|previous| &previous.decoded_endpoints);
        let (endpoint_rules, decoded_endpoints) = DecodedEndpoints::decode(endpoints.unwrap_or(&none), last)?;
        let content = Content { format, endpoint_rules, ..content };
        Ok(Self { revision: stated, content, document: OnceLock::new(), decoded_endpoints })
    }
}

impl Content {
    pub(crate) fn needs(&mut self, format: Format) {
        self.format = self.format.max(format);
    }

    /// Whether both have the same policy, RuleBodies and AclPolicies, to which their endpoints are linked.
    pub(crate) fn has_shared_specs_of(&self, other: &Self) -> bool {
        self.policy == other.policy && self.rule_bodies == other.rule_bodies && self.acl_policies == other.acl_policies
    }

    /// EndpointRules come by the thousand and change one at a time, so each keeps its JSON in `resources`.
    fn members(&self, resources: &Resources) -> Members {
        type Member = (&'static str, Canonical);

        fn one(member: &'static str, spec: &impl Serialize) -> Member {
            (member, Canonical::new(member, spec))
        }
        fn many(member: &'static str, specs: &BTreeMap<String, impl Serialize>) -> Member {
            (member, Canonical::by_name(specs.iter().map(|(name, spec)| (name, Canonical::new(member, spec)))))
        }

        let Self {
            name,
            policy,
            rule_bodies,
            acl_policies,
            data_policies,
            endpoint_rules,
            closed_endpoints,
            format: _,
        } = self;
        let endpoint_rules = endpoint_rules.iter().map(|(name, spec)| {
            let canonical = || Canonical::new("endpointRules", spec);
            match resources.endpoints.get(name) {
                Some(entry) => (name, Cow::Borrowed(entry.canonical.get_or_init(canonical))),
                None => (name, Cow::Owned(canonical())),
            }
        });
        let mut members = vec![
            one("name", name),
            one("policy", policy),
            many("ruleBodies", rule_bodies),
            many("aclPolicies", acl_policies),
            ("endpointRules", Canonical::by_name(endpoint_rules)),
            many("closedEndpoints", closed_endpoints),
        ];
        // Format 1 has no such member, not even an empty one.
        members.extend((!data_policies.is_empty()).then(|| many("dataPolicies", data_policies)));
        members
    }
}

/// The EndpointRules of a bundle as they were written, with which those of the next bundle are compared.
#[derive(Clone, Debug, Default)]
struct DecodedEndpoints {
    json: String,
    /// Each spec, and where it is in `json`.
    specs: Vec<(Range<usize>, Arc<EndpointRuleSpec>)>,
}

impl DecodedEndpoints {
    fn decode(
        json: &RawValue,
        last: Option<&Self>,
    ) -> Result<(BTreeMap<String, Arc<EndpointRuleSpec>>, Self), BundleError> {
        let known: HashMap<_, _> = last
            .map(|last| last.specs.iter().map(|(span, spec)| (&last.json[span.clone()], spec)).collect())
            .unwrap_or_default();
        let (json, mut by_name, mut specs) = (json.get(), Vec::new(), Vec::new());
        let outline = Outline::of(json).map_err(malformed)?;
        if !outline.top().is_object() {
            return Err(malformed("its endpointRules are no object"));
        }
        for member in outline.top().items() {
            let spec = match known.get(&json[member.span()]) {
                Some(&spec) => spec.clone(),
                None => serde_json::from_slice(member.json()).map_err(malformed)?,
            };
            by_name.push((String::from_utf8(member.key().into_owned()).map_err(malformed)?, spec.clone()));
            specs.push((member.span(), spec));
        }
        Ok((by_name.into_iter().collect(), Self { json: json.into(), specs }))
    }
}

fn document(members: Members, format: Format) -> Document {
    let members = members.into_iter().map(|(name, member)| (name, member.json));
    members.chain([("formatVersion", raw(&format.version()))]).collect()
}

fn digest(document: &impl Serialize) -> String {
    let mut hasher = Sha256::new();
    serde_json::to_writer(&mut hasher, document).expect(IS_JSON);
    hasher.finalize()[..REVISION_BYTES].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn gunzip(bytes: &[u8]) -> Result<Vec<u8>, BundleError> {
    // The last four bytes state the size, which saves growing the buffer step by step.
    let stated = bytes.last_chunk().map_or(0, |size| u32::from_le_bytes(*size));
    let mut json = Vec::with_capacity(MAX_DECODED_BYTES.min(stated.into()) as usize);
    let length = GzDecoder::new(bytes).take(MAX_DECODED_BYTES + 1).read_to_end(&mut json).map_err(malformed)?;
    if length as u64 > MAX_DECODED_BYTES {
        return Err(malformed(format!("it is over {} MiB once decoded", MAX_DECODED_BYTES >> 20)));
    }
    Ok(json)
}

fn malformed(cause: impl ToString) -> BundleError {
    BundleError::Malformed(cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bundle(rules: usize) -> Bundle {
        let rule = Arc::new(RuleBodySpec { expression: Some("true".into()), ..RuleBodySpec::default() });
        let rule_bodies = (0..rules).map(|number| (format!("rule-{number}"), rule.clone())).collect();
        Bundle::new(Content { name: "offers".into(), rule_bodies, ..Content::default() }, &Resources::default())
    }

    #[test]
    fn a_bundle_survives_storage_under_either_key() {
        for (rules, key) in [(1, Bundle::KEY), (10_000, Bundle::GZIP_KEY)] {
            let stored = bundle(rules).encode();
            assert_eq!(stored.key, key);
            assert_eq!(Bundle::decode(&stored.bytes).unwrap(), bundle(rules));
        }
    }

    #[test]
    fn the_layout_of_a_bundle_makes_no_difference() {
        let tree: Value = serde_json::from_slice(&bundle(2).encode().bytes).unwrap();
        let reopened = Bundle::decode(format!("{tree:#}").as_bytes()).unwrap();
        assert_eq!(reopened.encode(), bundle(2).encode());
    }

    #[test]
    fn a_bundle_has_the_oldest_format_that_holds_it() {
        let new_field = Arc::new(AccessControlPolicySpec { identity_headers: Some(Vec::new()), ..Default::default() });
        for (content, version) in [
            (Content::default(), 1),
            (Content { policy: new_field, ..Content::default() }, 2),
            (Content { format: Format::V2, ..Content::default() }, 2),
        ] {
            let stored = Bundle::new(content, &Resources::default()).encode();
            assert_eq!(serde_json::from_slice::<Value>(&stored.bytes).unwrap()["formatVersion"], version);
            assert_eq!(Bundle::decode(&stored.bytes).unwrap().encode(), stored);
        }
    }

    #[test]
    fn a_bundle_shares_its_unchanged_endpoints_with_the_last() {
        let with_keys = |keys: &[(&str, &str)]| {
            let spec = |key: &str| Arc::new(EndpointRuleSpec { endpoint: Some(key.into()), ..Default::default() });
            let endpoint_rules = keys.iter().map(|(name, key)| (name.to_string(), spec(key))).collect();
            Bundle::new(Content { endpoint_rules, ..Content::default() }, &Resources::default())
        };
        let last =
            Bundle::decode(&with_keys(&[("a", "/a@get"), ("b", "/b@get"), ("c", "/c@get")]).encode().bytes).unwrap();
        let next = with_keys(&[("b", "/edited@get"), ("c", "/c@get"), ("d", "/d@get")]);
        let decoded = Bundle::decode_after(&next.encode().bytes, Some(&last)).unwrap();
        assert_eq!(decoded, next);
        assert!(Arc::ptr_eq(&decoded.content.endpoint_rules["c"], &last.content.endpoint_rules["c"]));
    }

    #[test]
    fn a_changed_bundle_is_refused() {
        let json = String::from_utf8(bundle(1).encode().bytes).unwrap();
        let error = |from, to| Bundle::decode(json.replace(from, to).as_bytes()).unwrap_err();
        assert!(matches!(error("true", "false"), BundleError::DigestMismatch { .. }));
        assert!(matches!(error("\"formatVersion\":1", "\"formatVersion\":3"), BundleError::UnknownVersion(_)));
        assert!(matches!(error("}", ""), BundleError::Malformed(_)));
    }
}
