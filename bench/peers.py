"""The upstream, and the proxies that people would use instead, each tuned and given one worker."""

import json

from lab import AUDIENCE, ISSUER, KEPT_COLUMNS, ROLE, Json, Lab, free_port
from processes import Launch


def _nginx(lab: Lab, name: str, port: int, http_block: str, modules: str = "") -> Launch:
    config = f"""{modules}
        daemon off; master_process off; pid {lab.folder}/{name}.pid; events {{ worker_connections 4096; }}
        http {{ access_log off; keepalive_requests 100000000; {http_block} }}"""
    return Launch(name, ["nginx", "-e", "stderr", "-c", lab.write(f"{name}.conf", config)], port)


def origin(lab: Lab) -> Launch:
    """Serves the lab's bodies, the small one for every path under /many/, and two fixed answers in OPA's form.

    A write under /offers/ is answered as a GET is.
    """
    http_block = f"""default_type application/json; open_file_cache max=9;
        server {{ listen 127.0.0.1:{lab.origin_port}; root {lab.folder}/www;
          location /many/ {{ try_files /small =404; }}
          location /offers/ {{ error_page 405 =200 $uri; }}
          location = /opa/allow {{ return 200 '{{"result":true}}'; }}
          location = /opa/deny {{ return 200 '{{"result":false}}'; }} }}"""
    return _nginx(lab, "upstream", lab.origin_port, http_block)


OFFERS_LUA = f"""local kept = {{}}
    for _, r in ipairs(body) do
      if r.priority < 50 and r.active == true then
        kept[#kept + 1] = {{ {", ".join(f"{name} = r.{name}" for name in KEPT_COLUMNS)} }}
      end
    end
    body = kept"""


def nginx(lab: Lab, path: str = "/rows", lua: str = OFFERS_LUA) -> Launch:
    """A filter as its users write it today: `lua` changes the `body` of `path`. It checks no token."""
    port = free_port()
    modules = "".join(f"load_module /usr/lib/nginx/modules/{name}_module.so;" for name in ("ndk_http", "ngx_http_lua"))
    http_block = f"""
        upstream o {{ server 127.0.0.1:{lab.origin_port}; keepalive 128; keepalive_requests 100000000; }}
        server {{ listen 127.0.0.1:{port}; proxy_http_version 1.1; proxy_set_header Connection "";
          proxy_buffers 8 64k; proxy_buffer_size 64k;
          location / {{ proxy_pass http://o; }}
          location {path} {{ proxy_pass http://o; gzip on; gzip_types application/json; gzip_comp_level 1;
            header_filter_by_lua_block {{ ngx.header.content_length = nil }}
            body_filter_by_lua_block {{
              local parts = ngx.ctx.parts or {{}}; ngx.ctx.parts = parts
              parts[#parts + 1] = ngx.arg[1]; ngx.arg[1] = nil
              if ngx.arg[2] then
                local json = require "cjson"
                local body = json.decode(table.concat(parts))
                {lua}
                ngx.arg[1] = json.encode(body)
              end }} }} }}"""
    return _nginx(lab, "nginx", port, http_block, modules)


def haproxy(lab: Lab) -> Launch:
    """JWT verification, then a role check."""
    port = free_port()
    config = f"""
global
  nbthread 1
  maxconn 1000
defaults
  mode http
  timeout connect 5s
  timeout client 30s
  timeout server 30s
  http-reuse always
listen front
  bind 127.0.0.1:{port}
  http-request allow if {{ path_beg /open/ }}
  http-request set-var(txn.t) http_auth_bearer
  http-request deny unless {{ var(txn.t),jwt_verify("RS256","{lab.public_key_file}") -m int 1 }}
  http-request deny unless {{ var(txn.t),jwt_payload_query('$.role') -m str {ROLE} }}
  server o 127.0.0.1:{lab.origin_port}
"""
    return Launch("HAProxy", ["haproxy", "-db", "-f", lab.write("haproxy.cfg", config)], port)


def envoy(lab: Lab) -> Launch:
    """JWT verification with its token cache on, then a role check."""
    port = free_port()
    manager = _envoy_filter(
        "network.http_connection_manager",
        "HttpConnectionManager",
        stat_prefix="s",
        generate_request_id=False,
        http_filters=[_envoy_jwt(lab), _envoy_rbac(), _envoy_filter("http.router", "Router")],
        route_config={
            "virtual_hosts": [
                {"name": "v", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, "route": {"cluster": "o"}}]}
            ]
        },
    )
    endpoints = [{"lb_endpoints": [{"endpoint": _envoy_address(lab.origin_port)}]}]
    resources = {
        "listeners": [{**_envoy_address(port), "filter_chains": [{"filters": [manager]}]}],
        "clusters": [{"name": "o", "load_assignment": {"cluster_name": "o", "endpoints": endpoints}}],
    }
    config = lab.write("envoy.json", json.dumps({"static_resources": resources}))
    return Launch("Envoy", ["envoy", "--concurrency", "1", "--disable-hot-restart", "-l", "error", "-c", config], port)


def _envoy_filter(name: str, message: str, **config: object) -> Json:
    type_url = f"type.googleapis.com/envoy.extensions.filters.{name}.v3.{message}"
    return {"name": f"envoy.filters.{name}", "typed_config": {"@type": type_url, **config}}


def _envoy_address(port: int) -> Json:
    return {"address": {"socket_address": {"address": "127.0.0.1", "port_value": port}}}


def _envoy_jwt(lab: Lab) -> Json:
    provider = {
        "issuer": ISSUER,
        "audiences": [AUDIENCE],
        "payload_in_metadata": "p",
        "forward": True,
        "local_jwks": {"inline_string": lab.jwks},
        "jwt_cache_config": {"jwt_cache_size": 10000},
    }
    rules = [{"match": {"prefix": "/open/"}}, {"match": {"prefix": "/"}, "requires": {"provider_name": "p"}}]
    return _envoy_filter("http.jwt_authn", "JwtAuthentication", providers={"p": provider}, rules=rules)


def _envoy_rbac() -> Json:
    role = {
        "filter": "envoy.filters.http.jwt_authn",
        "path": [{"key": "p"}, {"key": "role"}],
        "value": {"string_match": {"exact": ROLE}},
    }
    policies = {
        "open": {"permissions": [{"url_path": {"path": {"prefix": "/open/"}}}], "principals": [{"any": True}]},
        "viewer": {"permissions": [{"any": True}], "principals": [{"metadata": role}]},
    }
    return _envoy_filter("http.rbac", "RBAC", rules={"policies": policies})
