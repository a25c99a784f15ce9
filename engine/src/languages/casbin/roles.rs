//! The links of one role definition.

use foldhash::{HashMap, HashSet, HashSetExt};

use super::functions::key_match;

/// Go's Casbin follows this many links and no more, which also ends a cycle.
const MAX_LINKS: usize = 10;

#[derive(Debug, Default)]
pub(super) struct Roles {
    /// By domain, then by member. Without domains, the one domain is `""`.
    links: HashMap<String, HashMap<String, Vec<String>>>,
}

impl Roles {
    pub(super) fn link(&mut self, member: &str, role: &str, domain: &str) {
        self.links.entry(domain.into()).or_default().entry(member.into()).or_default().push(role.into());
    }

    /// Every role that `member` has in `domain`, and how many steps it took to find them.
    pub(super) fn held_by(&self, member: &str, domain: &str, domains_are_patterns: bool) -> (HashSet<&str>, usize) {
        let (domains, mut steps): (Vec<_>, _) = if domains_are_patterns {
            let matching = self.links.iter().filter(|(pattern, _)| key_match(domain, pattern));
            (matching.map(|(_, links)| links).collect(), self.links.len())
        } else {
            (self.links.get(domain).into_iter().collect(), 1)
        };
        let (mut held, mut level) = (HashSet::new(), vec![member]);
        for _ in 0..MAX_LINKS {
            for member in std::mem::take(&mut level) {
                steps += 4 * domains.len();
                for role in domains.iter().filter_map(|links| links.get(member)).flatten() {
                    steps += 2;
                    if held.insert(role.as_str()) {
                        level.push(role);
                    }
                }
            }
        }
        (held, steps)
    }
}
