//! The proxy: it carries the request to the upstream, and the response back.

use http::{Response, request::Parts};
use sluicegate_engine::{
    Refusal,
    flow::{Abilities, Action, Decided},
};

use crate::{
    base::body::Body,
    pipeline::{Exchange, tunnel::Tunnel},
};

/// `body` is taken if the request goes on.
pub(super) async fn answer(
    exchange: &mut Exchange<'_>,
    head: &mut Parts,
    body: &mut Body,
) -> Result<Response<Body>, Refusal> {
    let tunnel = Tunnel::requested(head);
    let Decided { verdict, action } = exchange.decide(Abilities::PROXY, head, body).await?;
    Ok(match action {
        Action::Answer(answer) => exchange.answer(&verdict, answer),
        Action::Forward(request, plan) => exchange.relay(&verdict, request, plan, std::mem::take(body), tunnel).await,
    })
}
