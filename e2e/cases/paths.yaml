- suite: normalising
  policy: {defaultDeny: false, authentication: null}
  rules:
    named: {expression: "requestPath == headers['x-path'] && request.path == requestPath"}
  endpoints:
    - {endpoint: /seen@get, reqAcc: [named]}
  cases:
    - {send: GET /%7Ea/%41%2d%5F%2E1, saw: GET /~a/A-_.1}
    - {send: GET ///a//b//, saw: GET /a/b/}
    - {send: GET /a/./b/../c/., saw: GET /a/c/}
    - {send: GET /a/.%2E/b, saw: GET /b}
    - {send: GET /a/.., saw: GET /}
    - {send: GET /a/.../..b, saw: GET /a/.../..b}
    - {send: GET /a%20b%3F%23%25;v=1, saw: GET /a%20b%3F%23%25;v=1}
    - {send: GET /%252e%252e/a, saw: GET /%252e%252e/a}
    - {send: "GET //a?x=/../%2F%zz&&y=%41+", saw: "GET /a?x=/../%2F%zz&&y=%41+"}
    - {send: "GET /a?", saw: "GET /a?"}
    - {send: "GET http://127.0.0.1/a/../b?c", saw: "GET /b?c"}
    - {send: GET /seen;a=1/b%20c;d/, headers: {x-path: /seen/b c}}
    - {send: GET /seen/a%3Bb, headers: {x-path: /seen/a;b}}
    - {send: GET /seen/%2541, headers: {x-path: /seen/%41}}
    - {send: GET /a%2Fb, status: 400, code: bad-request}
    - {send: GET /a%2fb, status: 400, code: bad-request}
    - {send: GET /a%5Cb, status: 400, code: bad-request}
    - {send: 'GET /a\b', status: 400, code: bad-request}
    - {send: GET /a%00, status: 400, code: bad-request}
    - {send: GET /a%0D%0Ab, status: 400, code: bad-request}
    - {send: GET /a%7F, status: 400, code: bad-request}
    - {send: GET /a;x=%0A, status: 400, code: bad-request}
    - {send: GET /a%, status: 400, code: bad-request}
    - {send: GET /a%4, status: 400, code: bad-request}
    - {send: GET /a%zz, status: 400, code: bad-request}
    - {send: GET /.., status: 400, code: bad-request}
    - {send: GET /a/%2e%2e/%2E%2E/b, status: 400, code: bad-request}
    - {send: GET /a/.;x/b, status: 400, code: bad-request}
    - {send: GET /a/%2e%2e;/b, status: 400, code: bad-request}
    - {send: GET /a/;, status: 400, code: bad-request}
    - {send: OPTIONS *, status: 400, code: bad-request}

- suite: escaped slashes allowed
  policy: {paths: {allowEncodedSlash: true}, authentication: null}
  rules:
    own: {expression: "pathParameters.name == 'a%2Fb'"}
  endpoints:
    - {endpoint: "/repos/{name}@get", reqAcc: [own], subpaths: false}
  cases:
    - {send: GET /repos/a%2Fb, saw: GET /repos/a%2Fb}
    - {send: GET /repos/a/b, status: 403, code: access-denied}
    - {send: GET /repos/a%2F..%2Fb, status: 400, code: bad-request}
    - {send: GET /repos/%2e%2e%2fb, status: 400, code: bad-request}
    - {send: GET /repos/a%2F%2Fb, status: 400, code: bad-request}
    - {send: 'GET /repos/a\b', status: 400, code: bad-request}

- suite: case ignored
  policy: {paths: {ignoreCase: true}, skipPathPrefixes: [/health], defaultDeny: false, acls: [no-reports]}
  acls:
    no-reports:
      defaultAction: allow
      rules:
        - {conditions: [{field: path, strategy: prefix, values: [/Reports]}], action: deny}
        - {conditions: [{field: path, strategy: regex, values: ["^/Exports/\\D"]}], action: deny}
  rules:
    shut: {expression: "false"}
    exact: {expression: "pathParameters.id == 'AbC'"}
  endpoints:
    - {endpoint: /Admin@get, reqAcc: [shut]}
    - {endpoint: "/users/{id}@get", reqAcc: [exact]}
  cases:
    - {send: GET /aDMIN/x, as: {}, status: 403, code: cel-denied}
    - {send: GET /rEPORTS/1, as: {}, status: 403, code: acl-denied}
    - {send: GET /eXPORTS/a, as: {}, status: 403, code: acl-denied}
    - {send: GET /eXPORTS/1, as: {}}
    - {send: GET /USERS/AbC, as: {}, saw: GET /USERS/AbC}
    - {send: GET /users/abc, as: {}, status: 403}
    - {send: GET /health}
    - {send: GET /HEALTH, status: 401}

- suite: which key wins
  policy: {authentication: null}
  rules:
    named: {expression: "endpoint == headers['x-key']"}
  endpoints:
    - {endpoint: /@put, reqAcc: [named]}
    - {endpoint: /a@get, reqAcc: [named]}
    - {endpoint: "/a@*", reqAcc: [named]}
    - {endpoint: /a/b@get, reqAcc: [named]}
    - {endpoint: /a/b@head, reqAcc: [named]}
    - {endpoint: "/a/{x}/c@get", reqAcc: [named]}
    - {endpoint: "/{x}/b/c@get", reqAcc: [named]}
    - {endpoint: "/{x}/b/d@get", reqAcc: [named]}
    - {endpoint: /a/leaf@get, reqAcc: [named], subpaths: false}
    - {endpoint: "/café@get", reqAcc: [named]}
  cases:
    - {send: GET /a, headers: {x-key: /a@get}}
    - {send: POST /a, headers: {x-key: "/a@*"}}
    - {send: HEAD /a, headers: {x-key: /a@get}}
    - {send: HEAD /a/b, headers: {x-key: /a/b@head}}
    - {send: GET /a/b/c, headers: {x-key: "/a/{x}/c@get"}}
    - {send: GET /z/b/c, headers: {x-key: "/{x}/b/c@get"}}
    - {send: GET /a/b/d, headers: {x-key: "/{x}/b/d@get"}}
    - {send: GET /a/b/e, headers: {x-key: /a/b@get}}
    - {send: GET /a/z/c/deep/er, headers: {x-key: "/a/{x}/c@get"}}
    - {send: GET /a/leaf/below, headers: {x-key: /a@get}}
    - {send: PUT /elsewhere, headers: {x-key: /@put}}
    - {send: GET /caf%C3%A9, headers: {x-key: /café@get}}
    - {send: GET /A, status: 403, code: access-denied}

- suite: skipped paths and preflights
  policy: {skipPathPrefixes: [/open], acls: [nobody]}
  acls:
    nobody: {defaultAction: deny}
  rules:
    never: {ruleType: res-fil, expression: "false"}
  endpoints:
    - {endpoint: /open@get, resFil: [never]}
  cases:
    - {send: GET /open, reply: {body: [SECRET]}, gets: [SECRET]}
    - {send: GET /open/, headers: {Authorization: Bearer nonsense}}
    - send: POST /x/../open/a
      headers: {X-Auth-Consumer: root, X_Auth_Anything: "1", X-HTTP-Method: PUT, X-Method-Override: PUT}
      saw: POST /open/a
      saw_headers: {x-auth-consumer: null, x_auth_anything: null, x-http-method: null, x-method-override: null}
    - {send: GET /open, as: {}, saw_headers: {x-auth-consumer: null}}
    - {send: GET /opened, status: 401}
    - {send: GET /open/%2e%2e/closed, status: 401}
    - {send: GET /open/..;/closed, status: 400}
    - {send: OPTIONS /a, headers: {Origin: "https://app.example", Access-Control-Request-Method: GET}, status: 401}
