use std::collections::BTreeMap;

use super::*;

#[test]
fn the_filter_agrees_with_the_model() {
    let mut delivered = 0;
    for seed in 0..150 {
        let choices = random_choices(seed);
        let mut dice = Dice(&choices);
        let mut twins = Twins::new(&mut dice);
        for _ in 0..12 {
            let mut body = dice.irregular_list().into_bytes();
            delivered += check_list(&mut twins, &body);
            let place = (dice.below(256) * 256 + dice.below(256)) % body.len();
            body[place] = dice.pick(b"{}[],:\"\\ 0\xff");
            check_list(&mut twins, &body);
        }
    }
    assert!(delivered > 1_000, "only {delivered} rows were compared");
}

#[test]
fn hidden_data_changes_no_answer_and_no_request_changes_it() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in 0..300 {
        let choices = random_choices(seed);
        let mut dice = Dice(&choices);
        let mut twins = Twins::new(&mut dice);
        for _ in 0..40 {
            let request = dice.request(&twins);
            let outcome = twins.send(&request);
            let kind = format!("{} {}", request.method(), outcome.response.status().as_u16());
            *seen.entry(kind).or_default() += usize::from(outcome.was_telling);
        }
    }
    // It would pass with nothing tried, if the policies refused every request or the databases were the same.
    for kind in [
        "GET 200",
        "GET 403",
        "GET 404",
        "PATCH 200",
        "PATCH 403",
        "PATCH 404",
        "PUT 200",
        "PUT 400",
        "POST 201",
        "DELETE 200",
    ] {
        assert!(seen.get(kind).is_some_and(|count| *count >= 5), "{kind}: {seen:?}");
    }
}
