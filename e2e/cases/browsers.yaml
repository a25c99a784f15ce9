- suite: with cors, a script can read the gateway's own answers
  policy:
    cors: {allowOrigins: ["https://App.example:443", "http://localhost:3000"], allowCredentials: true}
    mcp: {path: /mcp}
  rules: &rules
    open: {expression: "true"}
    shut: {expression: "false"}
    rows: {ruleType: res-fil, expression: statusCode == 200, actions: [{actionClassName: ResponseRowFilterAction}]}
  endpoints: &endpoints
    - {endpoint: /open@*, reqAcc: [open]}
    - {endpoint: /shut@*, reqAcc: [shut]}
    - {endpoint: /rows@get, reqAcc: [open], resFil: [rows], permission: {row: {role: {"*": [{colName: open, operator: "=", colValue: true}]}}}}
  cases:
    - send: GET /open
      headers: &app {Origin: "https://app.example"}
      status: 401
      gets_headers: &readable
        access-control-allow-origin: https://app.example
        access-control-allow-credentials: "true"
        access-control-expose-headers: www-authenticate, x-correlation-id
        vary: origin
    - {send: GET /shut, as: {}, headers: *app, status: 403, gets_headers: *readable}
    - {send: GET /a%2Fb, headers: *app, status: 400, gets_headers: *readable}
    - {send: GET /rows, as: {}, headers: *app, reply: {text: SECRET}, status: 502, gets_headers: *readable}
    - send: POST /mcp
      as: {}
      headers: *app
      body: {jsonrpc: "2.0", id: 1, method: resources/list}
      reached: false
      gets_headers: *readable
    - {send: GET /shut, as: {}, headers: {Origin: "http://localhost:3000"}, status: 403, gets_headers: {access-control-allow-origin: "http://localhost:3000"}}
    - {send: GET /shut, as: {}, headers: {Origin: "https://app.example.evil.example"}, status: 403, gets_headers: &unreadable {access-control-allow-origin: null, access-control-allow-credentials: null}}
    - {send: GET /shut, as: {}, headers: {Origin: "null"}, status: 403, gets_headers: *unreadable}
    - {send: GET /shut, as: {}, status: 403, gets_headers: *unreadable}
    # What the upstream answers is the upstream's to share.
    - {send: GET /open, as: {}, headers: *app, gets_headers: *unreadable}
    - send: GET /rows
      as: {}
      headers: *app
      reply: {body: {open: false}, headers: {Access-Control-Allow-Origin: "*"}}
      status: 404
      gets_headers: {access-control-allow-origin: "*", access-control-allow-credentials: null}

- suite: any origin
  policy: {cors: {allowOrigins: ["*"]}}
  rules: *rules
  endpoints: *endpoints
  cases:
    - {send: GET /open, headers: *app, status: 401, gets_headers: {access-control-allow-origin: "*", access-control-allow-credentials: null}}

- suite: without cors, only a withheld response has such headers
  rules: *rules
  endpoints: *endpoints
  cases:
    - {send: GET /shut, as: {}, headers: *app, status: 403, gets_headers: {access-control-allow-origin: null, vary: null}}
    - send: GET /rows
      as: {}
      headers: *app
      reply:
        body: {open: false}
        headers: &shared {Access-Control-Allow-Origin: "https://app.example", Access-Control-Allow-Credentials: "true", X-Owner: SECRET}
      status: 404
      gets_headers: &kept {access-control-allow-origin: "https://app.example", access-control-allow-credentials: "true", vary: origin}
    - {send: GET /rows, as: {}, headers: *app, reply: {text: SECRET, headers: *shared}, status: 502, gets_headers: *kept}
    - {send: GET /rows, as: {}, headers: *app, reply: {status: 500, text: SECRET, headers: *shared}, status: 500, gets_headers: *kept}
