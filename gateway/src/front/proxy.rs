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

pub(super) async fn answer(
    exchange: &mut Exchange<'_>,
    head: &mut Parts,
    mut body: Body,
) -> Result<Response<Body>, Refusal> {
    let tunnel = Tunnel::requested(head);
    let Decided { verdict, action } = exchange.decide(Abilities::PROXY, head, &mut body).await?;
    Ok(match action {
        Action::Answer(answer) => exchange.answer(&verdict, answer),
        Action::Forward(request, plan) => exchange.relay(&verdict, request, plan, body, tunnel).await,
    })
}
