# What a client is told about signing in.
- suite: the metadata of an MCP server
  policy: {mcp: {path: /mcp}, defaultDeny: false, cors: {allowOrigins: ["*"]}, authentication: {jwt: [{}, {issuer: no-url}, {audiences: [other]}]}}
  cases:
    - send: GET /.well-known/oauth-protected-resource/mcp
      headers: &shop {Host: shop.example, X-Forwarded-Host: forged.example, Origin: "https://app.example"}
      reached: false
      gets: &metadata {resource: "http://shop.example/mcp", authorization_servers: ["https://issuer.example"], bearer_methods_supported: [header]}
      gets_headers: {content-type: application/json, cache-control: no-store, access-control-allow-origin: "*"}
    - {send: GET /.well-known/oauth-protected-resource, headers: *shop, as: {exp: 1}, reached: false, gets: *metadata}
    - {send: GET /.well-known/oauth-protected-resource/other, status: 401}
    - {send: POST /.well-known/oauth-protected-resource/mcp, status: 401}
    - send: POST /mcp
      headers: *shop
      status: 401
      gets_headers: {www-authenticate: 'Bearer realm="p", resource_metadata="http://shop.example/.well-known/oauth-protected-resource/mcp"'}
    - send: GET /mcp
      headers: *shop
      as: {exp: 1}
      status: 401
      gets_headers: {www-authenticate: 'Bearer realm="p", error="invalid_token", resource_metadata="http://shop.example/.well-known/oauth-protected-resource/mcp"'}
    - {send: POST /mcp, headers: {Host: 'a", scope="all'}, status: 401, gets_headers: {www-authenticate: Bearer realm="p"}}
    - {send: GET /other, status: 401, gets_headers: {www-authenticate: Bearer realm="p"}}

- suite: behind a trusted proxy
  policy: {mcp: {path: /}, trustedProxies: [127.0.0.1/32]}
  cases:
    - send: GET /.well-known/oauth-protected-resource
      headers: {X-Forwarded-Proto: https, X-Forwarded-Host: "shop.example, inner.example"}
      reached: false
      has: {resource: "https://shop.example"}

- suite: a public URL of its own
  policy: {mcp: {path: /mcp, resource: "https://shop.example/agents/mcp"}}
  cases:
    - {send: GET /.well-known/oauth-protected-resource/mcp, reached: false, has: &public {resource: "https://shop.example/agents/mcp"}}
    - {send: GET /.well-known/oauth-protected-resource/agents/mcp, reached: false, has: *public}
    - send: POST /mcp
      status: 401
      gets_headers: {www-authenticate: 'Bearer realm="p", resource_metadata="https://shop.example/.well-known/oauth-protected-resource/agents/mcp"'}

- suite: the server's own metadata
  policy: {mcp: {path: /mcp}, skipPathPrefixes: [/.well-known]}
  cases:
    - {send: GET /.well-known/oauth-protected-resource/mcp, reply: {body: {own: true}}, gets: {own: true}}

- suite: only a bad token is called one
  policy:
    defaultDeny: false
    authentication: {jwt: [{cookie: token}], apiKeys: {credentials: [{consumer: batch, secretRef: {name: keys, key: batch}}]}}
  cases:
    - {send: GET /a, headers: {Authorization: Bearer nonsense}, status: 401, gets_headers: &bad {www-authenticate: 'Bearer realm="p", error="invalid_token", ApiKey realm="p"'}}
    - {send: GET /a, headers: {Cookie: token=nonsense}, status: 401, gets_headers: *bad}
    - {send: GET /a, headers: {x-api-key: nonsense}, status: 401, gets_headers: &plain {www-authenticate: 'Bearer realm="p", ApiKey realm="p"'}}
    - {send: GET /a, status: 401, gets_headers: *plain}
    - {send: GET /.well-known/oauth-protected-resource, status: 401}

- suite: a protocol error on a filtered tool
  policy: {mcp: {path: /mcp, refusalCode: -31403}}
  rules:
    open: {expression: "true"}
    columns: {ruleType: res-fil, expression: "true", actions: [{actionClassName: ResponseColumnFilterAction}]}
  endpoints:
    - {tool: offers, reqAcc: [open], resFil: [columns], permission: {col: {role: {"*": "!margin"}}}}
  cases:
    - send: POST /mcp
      as: {}
      body: &call {jsonrpc: "2.0", id: 1, method: tools/call, params: {name: offers}}
      reply: {body: {jsonrpc: "2.0", id: 1, error: {code: -32022, message: SECRET, data: {supported: ["2026-07-28", SECRET], requested: "2031-01-01", row: SECRET}}}}
      has: {error: {code: -32022, data: {supported: ["2026-07-28"], requested: "2031-01-01"}}}
    - send: POST /mcp
      as: {}
      body: *call
      reply: {body: {jsonrpc: "2.0", id: 1, error: {code: 7, message: SECRET, data: {supported: ["1990-04-01"]}}}}
      gets: {jsonrpc: "2.0", id: 1, error: {code: 7, message: The tool call failed}}
    - send: POST /mcp
      as: {}
      body: {jsonrpc: "2.0", id: 1, method: tools/list}
      reply: {body: {jsonrpc: "2.0", id: 1, result: {tools: 7}}}
      has: {error: {code: -31403}}
