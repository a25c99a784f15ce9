//! `cidr` and `ip`, as in Kubernetes.

use std::{
    any::Any,
    net::{IpAddr, Ipv4Addr},
};

use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        types::{CelInt, CelString, DYN_TYPE, Kind, STRING_TYPE, Type},
        value::{CowVal, StaticVal, Val},
    },
};
use ipnet::IpNet;

use super::{add_globals, add_methods, string, text_of};
use crate::expression::metered::truth;

const IP_TYPE: Type = Type::simple_type(Kind::Opaque, "net.IP");
const CIDR_TYPE: Type = Type::simple_type(Kind::Opaque, "net.CIDR");

#[derive(Clone, Copy, Debug, PartialEq)]
enum Network {
    Ip(IpAddr),
    Cidr(IpNet),
}

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    env.add_type(IP_TYPE)?;
    env.add_type(CIDR_TYPE)?;
    add_globals(
        env,
        &[STRING_TYPE],
        &[
            ("ip", |args| Ok(CowVal::owned(Network::Ip(ip(&*args[0])?)))),
            ("cidr", |args| Ok(CowVal::owned(Network::Cidr(cidr(&*args[0])?)))),
            ("isIP", |args| Ok(truth(ip(&*args[0]).is_ok()))),
            ("isCIDR", |args| Ok(truth(cidr(&*args[0]).is_ok()))),
            ("ip.isCanonical", |args| Ok(truth(ip(&*args[0])?.to_string() == text_of(&*args[0])))),
        ],
    )?;
    add_globals(env, &[IP_TYPE], &[("string", |args| Ok(string(ip(&*args[0])?.to_string())))])?;
    add_globals(env, &[CIDR_TYPE], &[("string", |args| Ok(string(cidr(&*args[0])?.to_string())))])?;
    add_methods(
        env,
        &[IP_TYPE],
        &[
            ("family", |args| Ok(CowVal::owned(CelInt::from(if ip(&*args[0])?.is_ipv4() { 4 } else { 6 })))),
            ("isUnspecified", |args| Ok(truth(ip(&*args[0])?.is_unspecified()))),
            ("isLoopback", |args| Ok(truth(ip(&*args[0])?.is_loopback()))),
            ("isLinkLocalUnicast", |args| Ok(truth(is_link_local_unicast(ip(&*args[0])?)))),
            ("isLinkLocalMulticast", |args| Ok(truth(is_link_local_multicast(ip(&*args[0])?)))),
            ("isGlobalUnicast", |args| Ok(truth(is_global_unicast(ip(&*args[0])?)))),
        ],
    )?;
    add_methods(
        env,
        &[CIDR_TYPE],
        &[
            ("ip", |args| Ok(CowVal::owned(Network::Ip(cidr(&*args[0])?.addr())))),
            ("masked", |args| Ok(CowVal::owned(Network::Cidr(cidr(&*args[0])?.trunc())))),
            ("prefixLength", |args| Ok(CowVal::owned(CelInt::from(i64::from(cidr(&*args[0])?.prefix_len()))))),
        ],
    )?;
    add_methods(
        env,
        &[CIDR_TYPE, DYN_TYPE],
        &[
            ("containsIP", |args| Ok(truth(cidr(&*args[0])?.contains(&ip(&*args[1])?)))),
            ("containsCIDR", |args| Ok(truth(cidr(&*args[0])?.contains(&cidr(&*args[1])?)))),
        ],
    )
}

fn is_link_local_unicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

fn is_link_local_multicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => matches!(address.octets(), [224, 0, 0, _]),
        IpAddr::V6(address) => address.segments()[0] & 0xff0f == 0xff02,
    }
}

/// As in Go, this includes the private ranges.
fn is_global_unicast(address: IpAddr) -> bool {
    let is_special = address.is_unspecified() || address.is_loopback() || address.is_multicast();
    !is_special && !is_link_local_unicast(address) && address != Ipv4Addr::BROADCAST
}

fn ip(value: &dyn Val) -> Result<IpAddr, ExecutionError> {
    match value.downcast_ref() {
        Some(Network::Ip(address)) => Ok(*address),
        _ => parse(value, "ip", "IP address", parse_ip),
    }
}

fn cidr(value: &dyn Val) -> Result<IpNet, ExecutionError> {
    match value.downcast_ref() {
        Some(Network::Cidr(range)) => Ok(*range),
        _ => parse(value, "cidr", "CIDR", parse_cidr),
    }
}

fn parse<T>(value: &dyn Val, function: &str, what: &str, parse: fn(&str) -> Option<T>) -> Result<T, ExecutionError> {
    let Some(text) = value.downcast_ref::<CelString>().map(CelString::inner) else {
        return Err(ExecutionError::no_such_overload(function, vec![value.get_type().name().to_owned()]));
    };
    parse(text).ok_or_else(|| ExecutionError::function_error(function, format!("the text is no {what}")))
}

/// An IPv4 address written as IPv6 is refused: it would be outside every IPv4 range, and so pass a negated test.
fn parse_ip(text: &str) -> Option<IpAddr> {
    text.parse().ok().filter(|address: &IpAddr| address.to_canonical() == *address)
}

fn parse_cidr(text: &str) -> Option<IpNet> {
    let (address, digits) = text.split_once('/')?;
    let length = digits.parse().ok().filter(|length: &u8| length.to_string() == digits)?;
    IpNet::new(parse_ip(address)?, length).ok()
}

impl Val for Network {
    fn get_type(&self) -> &Type {
        static IP: Type = IP_TYPE;
        match self {
            Self::Ip(_) => &IP,
            Self::Cidr(_) => Self::cel_type(),
        }
    }

    fn cel_type() -> &'static Type {
        static CIDR: Type = CIDR_TYPE;
        &CIDR
    }

    fn equals(&self, other: &dyn Val) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
        Box::new(*self)
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Network {}
