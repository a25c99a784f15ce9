//! The documented library items of 0.1.0, used as a program written against it may use them.
//!
//! The test is that this file compiles. Lines are only ever added.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    io,
    net::{IpAddr, SocketAddr},
    num::NonZeroUsize,
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde_json::Value;
use sluicegate_crds::Object;

/// The struct has these public fields, with these types.
macro_rules! fields {
    ($struct:ty: $($field:ident: $type:ty),*) => {
        let _ = |it: $struct| ($({ let field: $type = it.$field; field }),*,);
    };
}

#[test]
fn crds() {
    use sluicegate_crds::*;

    fields!(AclPolicySpec:
        allow: Vec<String>, deny: Vec<String>, allow_consumers: Vec<String>, deny_consumers: Vec<String>,
        consumer_groups: BTreeMap<String, Vec<String>>, message: Option<String>, hide_consumer_in_errors: Option<bool>,
        rules: Vec<AclRule>, default_action: Option<AclAction>
    );
    fields!(AclRule:
        comment: Option<String>, r#match: Option<RuleLogic>, conditions: Vec<AclCondition>, action: AclAction,
        stop: Option<bool>, counter: Option<bool>, log: Option<LogLevel>, tag: Option<String>
    );
    fields!(AclCondition:
        field: String, values: Vec<String>, strategy: Option<MatchStrategy>, negate: Option<bool>, exists: Option<bool>
    );
    fields!(Authentication:
        allow_anonymous: Option<bool>, jwt: Vec<JwtProvider>, basic: Option<BasicAuth>, api_keys: Option<ApiKeys>,
        trusted_headers: Option<bool>
    );
    fields!(JwtProvider:
        issuer: String, audiences: Vec<String>, audience_claim: Option<String>, cookie: Option<String>,
        jwks: Option<KeySetSource>
    );
    fields!(KeySetSource: uri: Option<String>, inline: Option<String>, secret_ref: Option<SecretRef>);
    fields!(BasicAuth: realm: Option<String>, credentials: Vec<BasicCredential>);
    fields!(BasicCredential: username: String, secret_ref: SecretRef, roles: Vec<String>);
    fields!(ApiKeys: header: Option<String>, credentials: Vec<ApiKeyCredential>);
    fields!(ApiKeyCredential: consumer: String, secret_ref: SecretRef, roles: Vec<String>);
    fields!(SecretRef: name: String, key: String);
    fields!(ClaimMappings:
        role: Option<Vec<String>>, group: Option<Vec<String>>, position: Option<Vec<String>>,
        attribute: Option<Vec<String>>, user: Option<Vec<String>>
    );
    fields!(EndpointRuleSpec:
        policy_ref: PolicyRef, endpoint: Option<String>, tool: Option<String>, subpaths: Option<bool>,
        acls: Vec<String>, req_acc: Vec<String>, res_fil: Vec<String>, permission: Option<Object>,
        response: Option<ResponseShape>, action: Option<String>, resource: Option<String>, upstream: Option<String>,
        allow_anonymous: Option<bool>, access_rule_logic: Option<RuleLogic>, mode: Option<Mode>
    );
    fields!(PolicyRef: name: String);
    fields!(ResponseShape: rows_at: Option<String>, keep: Option<Vec<String>>, combine: Option<RuleLogic>);
    fields!(CedarSource: policies: String, schema: Option<String>, entities: Vec<Value>);
    fields!(CasbinSource: model: String, policy: CasbinPolicy, request: Vec<String>);
    fields!(CasbinPolicy:
        inline: Option<String>, format: Option<CasbinFormat>, file: Option<String>, url: Option<String>,
        refresh_interval: Option<String>
    );
    fields!(OpaSource: url: String, timeout: Option<String>, include_body: Option<bool>, include_claims: Option<bool>);
    fields!(AccessControlPolicySpec:
        enabled: Option<bool>, mode: Option<Mode>, access_rule_logic: Option<RuleLogic>, default_deny: Option<bool>,
        default_include: Option<bool>, skip_path_prefixes: Vec<String>, allow_cors_preflight: Option<bool>,
        paths: Option<PathOptions>, trusted_proxies: Vec<String>, upstreams: Vec<Upstream>,
        upstream_context_key: Option<String>, authentication: Option<Authentication>,
        claim_mappings: Option<ClaimMappings>, acls: Vec<String>, forbidden_url: Option<String>,
        problem_type_prefix: Option<String>, response_filter: Option<ResponseFilterOptions>, limits: Option<Limits>,
        mcp: Option<Mcp>, tests: Vec<PolicyTest>
    );
    fields!(PathOptions: allow_encoded_slash: Option<bool>, ignore_case: Option<bool>);
    fields!(Upstream:
        name: String, url: String, timeout: Option<String>, protocol: Option<Protocol>,
        ca_secret_ref: Option<SecretRef>
    );
    fields!(ResponseFilterOptions: pass_error_bodies: Option<bool>, fail_open: Option<bool>);
    fields!(Limits: request_body_bytes: Option<i64>, response_body_bytes: Option<i64>);
    fields!(Mcp: path: String, allow_methods: Vec<String>);
    fields!(PolicyTest:
        name: String, request: TestRequest, response: Option<TestResponse>, assume: BTreeMap<String, bool>,
        expect: TestExpectation
    );
    fields!(TestRequest:
        method: Option<String>, path: String, claims: Option<Object>, headers: BTreeMap<String, String>,
        body: Option<Value>
    );
    fields!(TestResponse: status: Option<i32>, body: Option<Value>);
    fields!(TestExpectation:
        allowed: Option<bool>, status: Option<i32>, code: Option<String>, endpoint: Option<String>, body: Option<Value>
    );
    fields!(RuleBodySpec:
        rule_name: Option<String>, rule_type: Option<RuleType>, condition_language: Option<String>,
        condition_security_profile: Option<SecurityProfile>, expression: Option<String>, cedar: Option<CedarSource>,
        casbin: Option<CasbinSource>, opa: Option<OpaSource>, actions: Vec<Action>, deny_message: Option<String>,
        error_status: Option<i32>, on_match: Option<OnMatch>
    );
    fields!(Action: action_class_name: String, action_values: Option<ActionValues>);
    fields!(ActionValues: row_expression: Option<String>);
    fields!(OnMatch: set_context: BTreeMap<String, String>, deny: Option<GuardDenial>);
    fields!(GuardDenial: status: Option<i32>, code: String, message: Option<String>);
    fields!(MemberStatus:
        observed_generation: Option<i64>, conditions: Vec<Condition>, last_valid_spec: Option<String>
    );
    fields!(PolicyStatus:
        observed_generation: Option<i64>, conditions: Vec<Condition>, last_valid_spec: Option<String>,
        revision: Option<String>, config_map_name: Option<String>, rule_bodies: Option<i32>,
        endpoint_rules: Option<i32>, fail_open: Option<bool>, gateways: Option<GatewayCount>
    );
    fields!(GatewayCount: total: i32, current: i32);
    fields!(Condition:
        r#type: String, status: String, reason: String, message: String, observed_generation: Option<i64>,
        last_transition_time: String
    );
    let _ = [AclAction::Allow, AclAction::Deny];
    let _ = [
        MatchStrategy::Exact,
        MatchStrategy::Partial,
        MatchStrategy::Prefix,
        MatchStrategy::Suffix,
        MatchStrategy::Regex,
    ];
    let _ = [LogLevel::Error, LogLevel::Warn, LogLevel::Info, LogLevel::Debug];
    let _ = [CasbinFormat::Csv, CasbinFormat::Json, CasbinFormat::Yaml, CasbinFormat::Xml];
    let _ = [Kind::AccessControlPolicy, Kind::RuleBody, Kind::EndpointRule, Kind::AclPolicy];
    let _ = [Mode::Enforce, Mode::Audit];
    let _ = [RuleLogic::Any, RuleLogic::All];
    let _ = [Protocol::Http1, Protocol::Http2];
    let _ = [RuleType::ReqAcc, RuleType::ResFil];
    let _ = [SecurityProfile::Standard, SecurityProfile::Strict];
    let _: [Spec; 4] = [
        Spec::AccessControlPolicy(Arc::new(AccessControlPolicySpec::default())),
        Spec::RuleBody(Arc::new(RuleBodySpec::default())),
        Spec::EndpointRule(Arc::new(EndpointRuleSpec::default())),
        Spec::AclPolicy(Arc::new(AclPolicySpec::default())),
    ];
    let specs: [Spec; 4] = [
        AccessControlPolicySpec::default().into(),
        RuleBodySpec::default().into(),
        EndpointRuleSpec::default().into(),
        AclPolicySpec::default().into(),
    ];
    assert_eq!(specs.map(|spec| spec.kind()), Kind::ALL[..4]);
    assert_eq!(API_VERSION, "sluicegate.dev/v1alpha1");
    let _ = |kind: Kind| (kind.name(), kind.to_string(), kind.api_resource(), kind.definition());
    fields!(AccessControlPolicy: spec: AccessControlPolicySpec, status: Option<PolicyStatus>);
    fields!(RuleBody: spec: RuleBodySpec, status: Option<MemberStatus>);
    fields!(EndpointRule: spec: EndpointRuleSpec, status: Option<MemberStatus>);
    fields!(AclPolicy: spec: AclPolicySpec, status: Option<MemberStatus>);
}

#[test]
fn engine() {
    use sluicegate_engine::{
        BoxFuture, Call, Compiler, Decision, Denial, Engine, Evaluation, Identity, Mutation, Reads, RequestBody,
        ToolCall,
    };

    struct Least;
    impl Engine for Least {
        fn evaluate<'a>(&'a self, _: &'a Call) -> Evaluation<'a> {
            Decision::from(true).into()
        }
    }

    struct Most;
    impl Engine for Most {
        fn evaluate<'a>(&'a self, _: &'a Call) -> Evaluation<'a> {
            let future: BoxFuture<'a, Decision> = Box::pin(async { Decision::refuse() });
            Evaluation::Pending(future)
        }

        fn reads(&self) -> Reads {
            Reads {
                body: true,
                body_json: true,
                tool_arguments: true,
                response_body: true,
                row_fields: vec![String::new()],
                whole_row: true,
                free_variables: Vec::new(),
            }
        }

        fn is_external(&self) -> bool {
            true
        }
    }

    let _: Compiler = Compiler::default().with_language("mine", |expression: &str| match expression {
        "least" => Ok(Box::new(Least)),
        "most" => Ok(Box::new(Most)),
        _ => Err(String::new()),
    });
    let _ = [Decision::fail("cause"), Decision::unavailable("cause"), Decision::Mutate(Mutation::default())];
    let _ = |evaluation| match evaluation {
        Evaluation::Ready(Decision::Allow | Decision::Mutate(_)) | Evaluation::Pending(_) => None::<String>,
        Evaluation::Ready(Decision::Deny(Denial::Refusal(reason))) => reason,
        Evaluation::Ready(Decision::Deny(Denial::Failure(cause) | Denial::Outage(cause))) => Some(cause),
    };
    fields!(Mutation: headers: Vec<(HeaderName, HeaderValue)>, redact: Vec<String>, body: Option<Bytes>);
    let _ = ToolCall { name: String::new(), arguments: Object::new() };

    let _ = |call: &Call| {
        let _: [&str; 4] = [call.path(), call.query(), call.host(), call.correlation_id()];
        let _: (&Method, &HeaderMap, Option<IpAddr>) = (call.method(), call.headers(), call.client());
        let _: Option<Cow<str>> = call.joined_header("name");
        let _: Vec<(&str, Cow<str>)> = call.joined_headers().collect();
        let _: (&RequestBody, &Identity, Option<&ToolCall>) = (call.body(), call.identity(), call.tool());
        let _: (Option<&str>, Option<&Object>) = (call.endpoint(), call.permission());
        let _: Vec<(&str, &str)> = call.path_parameters().collect();
        let _: (Cow<str>, Result<Cow<str>, String>) = (call.action(), call.resource());
        let _: (BTreeMap<&str, Cow<str>>, &BTreeMap<String, String>) = (call.attributes(), call.context());
    };
    let _ = |body: &RequestBody| {
        let _: (&Bytes, Cow<str>) = (body.bytes(), body.text());
        let _: [Option<&Value>; 2] = [body.json(), body.typed_json()];
    };
    let who = Identity::default();
    let _: (bool, Option<&str>, Option<&str>) = (who.is_anonymous(), who.consumer(), who.user());
    let _: [&[String]; 4] = [who.roles(), who.groups(), who.positions(), who.attributes()];
    let _: (&Object, Option<&Value>) = (who.claims(), who.claim("name"));
}

#[test]
fn gateway() {
    use sluicegate_engine::Compiler;
    use sluicegate_gateway::{Config, DecisionLogLevel, Gateway, Source, StartError, TlsFiles};

    let _: [Config; 3] = [
        Config::new(Source::Files { paths: vec![PathBuf::new()], policy: Some(String::new()) }),
        Config::new(Source::Bundle(PathBuf::new())),
        Config::new(Source::ConfigMap { policy: String::new(), namespace: Some(String::new()) }),
    ];
    fields!(Config:
        source: Source, listen: SocketAddr, admin_listen: SocketAddr, authz_listen: Option<SocketAddr>,
        authz_forwarded: bool, workers: NonZeroUsize, mount_dir: PathBuf, tls: Option<TlsFiles>,
        decision_log: DecisionLogLevel, max_buffered_bytes: usize, compiler: Compiler
    );
    let _ = TlsFiles { certificate: PathBuf::new(), key: PathBuf::new() };
    let _ = [DecisionLogLevel::All, DecisionLogLevel::Denied, DecisionLogLevel::Off];
    let _: fn(Config) -> Result<Gateway, StartError> = Gateway::start;
    let _: [fn(&Gateway) -> SocketAddr; 2] = [Gateway::address, Gateway::admin_address];
    let _: fn(Gateway, Duration) = Gateway::drain;
    let _: fn(Vec<String>) -> StartError = StartError::Invalid;
    let _: fn(SocketAddr, io::Error) -> StartError = StartError::Listen;
    let _: [fn(String) -> StartError; 2] = [StartError::Tls, StartError::Cluster];
    let _: fn(io::Error) -> StartError = StartError::Thread;
}

#[test]
fn operator() {
    use sluicegate_engine::Compiler;
    use sluicegate_operator::{Config, Error, LeaseConfig, WebhookConfig, run};

    let _ = async |address: SocketAddr| {
        let config = Config {
            namespace: Some(String::new()),
            admin_listen: address,
            identity: Some(String::new()),
            lease: Some(LeaseConfig { name: String::new(), namespace: Some(String::new()) }),
            webhook: Some(WebhookConfig { listen: address, configuration: String::new() }),
            compiler: Compiler::default(),
        };
        match run(config, async {}).await {
            Ok(()) | Err(Error::Client(_) | Error::Listen(_, _) | Error::Task(_)) => {}
        }
    };
}
