//! A slow and obvious filter. Property tests and the fuzzer compare the real one with it.

mod dice;
mod model;
mod tree;

use serde_json::{Value, from_value, json};
use sluicegate_crds::{ClaimMappings, Kind};

pub(crate) use self::{
    dice::Dice,
    tree::{Json, unquote},
};
use super::{
    Plan, Withheld,
    body_filter::{Action, Job},
    selection::Fields,
};
use crate::{
    base::{
        finding::Findings,
        json::{Lookup, Outline},
    },
    request::identity::Identity,
};

/// The member that a row must have to pass [`Step::Predicate`].
const PREDICATE_READS: &str = "a";

/// An endpoint and a caller.
#[derive(Debug)]
pub(crate) struct Case {
    permission: Value,
    response: Value,
    claims: Value,
    steps: Vec<Step>,
    default_include: bool,
    redact: Vec<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Rows,
    Columns,
    Predicate,
}

impl Case {
    /// Panics unless both filters make the same of `body`, byte for byte.
    pub(crate) fn check(&self, body: &[u8]) {
        let expected = model::filter(self, body);
        for is_traced in [false, true] {
            assert_eq!(self.filter(body, is_traced), expected, "on {}\nwith {self:?}", String::from_utf8_lossy(body));
        }
    }

    fn filter(&self, body: &[u8], is_traced: bool) -> Result<String, Withheld> {
        let spec = json!({"policyRef": {"name": "p"}, "permission": self.permission, "response": self.response});
        let mut findings = Findings::new(Kind::EndpointRule, "e");
        let plan = Plan::compile(&from_value(spec).unwrap(), &mut findings);
        assert!(!findings.has_errors(), "{findings:?}");

        let members = [PREDICATE_READS.to_owned()];
        let paths = [[PREDICATE_READS, "a"], [PREDICATE_READS, "b"]].map(|path| path.map(String::from).to_vec());
        let action = |step: &Step| match step {
            Step::Rows => Action::Rows,
            Step::Columns => Action::Columns,
            Step::Predicate => Action::Predicate {
                label: String::new(),
                keeps: Box::new(|row| {
                    let json = row.json_at(&[]).unwrap();
                    let outline = Outline::of(str::from_utf8(json).unwrap()).unwrap();
                    for path in paths.iter().flat_map(|path| [&path[..1], path]) {
                        assert_eq!(row.json_at(path), outline.top().json_at(path), "{path:?}");
                    }
                    Ok(model::predicate(&Json::parse(json).unwrap()))
                }),
                paths: &paths,
                members: Some(&members),
            },
        };
        let redact = Fields::new(true, self.redact.iter().copied());
        let job = Job {
            plan: &plan,
            identity: &Identity::new(self.claims.as_object().unwrap().clone().into(), &ClaimMappings::default()),
            default_include: self.default_include,
            actions: self.steps.iter().map(action).collect(),
            redact: (!self.redact.is_empty()).then_some(&redact),
        };
        match job.run(body, is_traced.then_some(&mut Vec::new())) {
            Ok(filtered) => {
                assert!(filtered.body.capacity() <= body.len());
                Ok(String::from_utf8(filtered.body).unwrap())
            }
            Err(Withheld::Unfilterable(_)) => Err(model::unfilterable()),
            Err(other) => Err(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{
        collection::vec,
        prelude::*,
        sample::{Index, select},
        test_runner::RngSeed,
    };

    use super::Dice;
    use crate::base::json::Decimal;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_filter_agrees_with_the_reference(policy in vec(any::<u8>(), 96), body in vec(any::<u8>(), 0..900)) {
            let case = Dice(&policy).case();
            case.check(Dice(&body).body(&case).as_bytes());
        }

        #[test]
        fn they_agree_on_a_damaged_body(
            policy in vec(any::<u8>(), 96),
            body in vec(any::<u8>(), 0..400),
            place in any::<Index>(),
            cut in 0..3_usize,
            patch in vec(select(&b"{}[],:\"\\ 01-.eu\0\n\xc3\xff"[..]), 0..2),
        ) {
            let case = Dice(&policy).case();
            let mut body = Dice(&body).body(&case).into_bytes();
            let start = place.index(body.len());
            body.splice(start..body.len().min(start + cut), patch);
            case.check(&body);
        }

        /// The reference filter shares `Decimal` with the real one, so that is checked against integer arithmetic here.
        #[test]
        fn decimals_are_ordered_as_integers(numbers in [(-120..120_i64, 0..3_u32, -3..3_i32), (-120..120_i64, 0..3_u32, -3..3_i32)]) {
            let [a, b] = numbers.map(|(digits, places, power)| {
                let text = format!("{:.*}e{power}", places as usize, digits as f64 / f64::from(10_u32.pow(places)));
                (Decimal::parse(text.as_bytes()).unwrap(), digits * 10_i64.pow((power + 5) as u32 - places))
            });
            prop_assert_eq!(a.0.cmp(&b.0), a.1.cmp(&b.1));
        }
    }
}
