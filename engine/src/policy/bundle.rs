//! The bundle: one policy with all that it uses, as the operator hands it to the gateways.
//!
//! It holds specs rather than compiled programs, so that a gateway of any later version can open it.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    io::{Read, Write},
    sync::{Arc, OnceLock},
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize, Serializer, de::value::MapDeserializer};
use serde_json::{
    Value,
    value::{RawValue, to_raw_value},
};
use sha2::{Digest, Sha256};
use sluicegate_crds::{AccessControlPolicySpec, AclPolicySpec, EndpointRuleSpec, Kind, RuleBodySpec};

use crate::{base::finding::ResourceId, policy::resources::Resources};

const FORMAT_VERSION: u64 = 1;
const REVISION_BYTES: usize = 6;
/// Below this, a person can read the ConfigMap. Above it, a smaller write reaches the gateways sooner.
const GZIP_ABOVE_BYTES: usize = 32 << 10;
const MAX_DECODED_BYTES: u64 = 64 << 20;
const IS_JSON: &str = "specs have only string keys";
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// One policy with all that it uses.
#[derive(Clone, Debug)]
pub struct Bundle {
    revision: String,
    pub(crate) content: Content,
    /// Making it is a good part of an edit's way to the gateways, so the digest and `encode` share it.
    document: OnceLock<Document>,
}

/// The canonical JSON of each member of a bundle but `revision`.
type Document = BTreeMap<&'static str, Box<RawValue>>;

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
    pub(crate) endpoint_rules: BTreeMap<String, Arc<EndpointRuleSpec>>,
    /// The keys of EndpointRules that cannot be served. They deny, so that no parent takes their requests.
    pub(crate) closed_endpoints: BTreeMap<String, ClosedEndpoint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClosedEndpoint {
    pub(crate) endpoint: Option<String>,
    pub(crate) tool: Option<String>,
    pub(crate) subpaths: bool,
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
    #[error("the bundle has formatVersion {0}, and this release reads only {FORMAT_VERSION}")]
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
    pub(crate) fn new(content: Content, resources: &Resources) -> Self {
        let document = content.to_document(resources);
        Self { revision: digest(&document), content, document: document.into() }
    }

    /// The name of the ConfigMap that holds the bundle of `policy`.
    pub fn config_map_name(policy: &str) -> String {
        format!("sluicegate-{policy}")
    }

    /// The resources that it holds, besides the policy.
    pub fn members(&self) -> impl Iterator<Item = ResourceId> {
        let Content { rule_bodies, acl_policies, endpoint_rules, .. } = &self.content;
        let of = |kind| move |name: &String| ResourceId::new(kind, name);
        let shared = rule_bodies.keys().map(of(Kind::RuleBody)).chain(acl_policies.keys().map(of(Kind::AclPolicy)));
        shared.chain(endpoint_rules.keys().map(of(Kind::EndpointRule)))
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
        let (document, revision) =
            (self.document.get_or_init(|| self.content.to_document(&Resources::default())), raw(&self.revision));
        let members: BTreeMap<_, _> = document.iter().chain([(&"revision", &revision)]).collect();
        let json = serde_json::to_vec(&members).expect(IS_JSON);
        if json.len() <= GZIP_ABOVE_BYTES {
            return StoredBundle { key: Self::KEY, bytes: json };
        }
        let mut gzip = GzEncoder::new(Vec::new(), Compression::new(3));
        let bytes = gzip.write_all(&json).and_then(|()| gzip.finish()).expect("a Vec takes every write");
        StoredBundle { key: Self::GZIP_KEY, bytes }
    }

    /// Reads what is stored under either key.
    pub fn decode(bytes: &[u8]) -> Result<Self, BundleError> {
        let unzipped = bytes.starts_with(&GZIP_MAGIC).then(|| gunzip(bytes)).transpose()?;
        let mut members: BTreeMap<String, &RawValue> =
            serde_json::from_slice(unzipped.as_deref().unwrap_or(bytes)).map_err(malformed)?;
        let version = members.get("formatVersion").ok_or_else(|| malformed("it has no formatVersion"))?;
        let version = Value::deserialize(*version).map_err(malformed)?;
        if version != FORMAT_VERSION {
            return Err(BundleError::UnknownVersion(version));
        }
        let stated = members.remove("revision").and_then(|revision| String::deserialize(revision).ok());
        let stated = stated.ok_or_else(|| malformed("it has no revision"))?;
        // What the operator wrote is canonical as it stands. Only a copy that was laid out anew needs a tree.
        if digest(&members) != stated {
            let tree = Value::deserialize(MapDeserializer::new(members.clone().into_iter())).map_err(malformed)?;
            let actual = digest(&Sorted(&tree));
            if stated != actual {
                return Err(BundleError::DigestMismatch { stated, actual });
            }
        }
        members.remove("formatVersion");
        let content = Content::deserialize(MapDeserializer::new(members.into_iter())).map_err(malformed)?;
        Ok(Self { revision: stated, content, document: OnceLock::new() })
    }
}

impl Content {
    /// EndpointRules come by the thousand and change one at a time, so each keeps its JSON in `resources`.
    fn to_document(&self, resources: &Resources) -> Document {
        fn specs<T: Serialize>(specs: &BTreeMap<String, T>) -> Box<RawValue> {
            raw(&specs.iter().map(|(name, spec)| (name, Sorted(spec))).collect::<BTreeMap<_, _>>())
        }

        let Self { name, policy, rule_bodies, acl_policies, endpoint_rules, closed_endpoints } = self;
        let endpoint_rules = endpoint_rules.iter().map(|(name, spec)| match resources.endpoints.get(name) {
            Some(entry) => (name, Cow::Borrowed(entry.canonical.get_or_init(|| raw(&Sorted(spec))))),
            None => (name, Cow::Owned(raw(&Sorted(spec)))),
        });
        Document::from([
            ("formatVersion", raw(&FORMAT_VERSION)),
            ("name", raw(name)),
            ("policy", raw(&Sorted(policy))),
            ("ruleBodies", specs(rule_bodies)),
            ("aclPolicies", specs(acl_policies)),
            ("endpointRules", raw(&endpoint_rules.collect::<BTreeMap<_, _>>())),
            ("closedEndpoints", specs(closed_endpoints)),
        ])
    }
}

/// Serialises with the keys of every object in order. A tree for each spec costs far less than one for them all.
struct Sorted<'a, T>(&'a T);

impl<T: Serialize> Serialize for Sorted<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut tree = serde_json::to_value(self.0).expect(IS_JSON);
        tree.sort_all_objects();
        tree.serialize(serializer)
    }
}

fn raw(value: &impl Serialize) -> Box<RawValue> {
    to_raw_value(value).expect(IS_JSON)
}

fn digest(document: &impl Serialize) -> String {
    let json = serde_json::to_vec(document).expect(IS_JSON);
    Sha256::digest(json)[..REVISION_BYTES].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn gunzip(bytes: &[u8]) -> Result<Vec<u8>, BundleError> {
    let mut json = Vec::new();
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
    fn a_changed_bundle_is_refused() {
        let json = String::from_utf8(bundle(1).encode().bytes).unwrap();
        let error = |from, to| Bundle::decode(json.replace(from, to).as_bytes()).unwrap_err();
        assert!(matches!(error("true", "false"), BundleError::DigestMismatch { .. }));
        assert!(matches!(error("\"formatVersion\":1", "\"formatVersion\":2"), BundleError::UnknownVersion(_)));
        assert!(matches!(error("}", ""), BundleError::Malformed(_)));
    }
}
