- suite: default claims
  rules:
    same:
      expression: >-
        [identity.roles.join('|'), identity.groups.join('|'), identity.positions.join('|'),
         identity.attributes.join('|'), identity.user, principal].join(' ; ') == headers['x-is']
  endpoints:
    - {endpoint: /@get, reqAcc: [same]}
  cases:
    - send: GET /
      as: {role: "a, b", roles: [c d], realm_access: {roles: [e]}, app_metadata: {authorization: {roles: [f]}}}
      headers: {x-is: "a|b|c d|e|f ;  ;  ;  ; ada ; ada"}
    - send: GET /
      as: {role: r, group: a, groups: [b], grp: "c,d", pos: e, position: f, positions: [g], att: h, attribute: i, attributes: [j]}
      headers: {x-is: "r ; a|b|c|d ; e|f|g ; h|i|j ; ada ; ada"}
    - {send: GET /, as: {role: r, uid: Ada Lovelace, user_id: other}, headers: {x-is: "r ;  ;  ;  ; Ada Lovelace ; ada"}}
    - {send: GET /, as: {role: r, user_id: 7, client_id: app}, headers: {x-is: "r ;  ;  ;  ; 7 ; ada"}}
    - {send: GET /, as: {role: r, uid: u, sub: null, client_id: app}, headers: {x-is: "r ;  ;  ;  ; u ; app"}}

- suite: claim mappings
  policy:
    claimMappings: {role: [/resource_access/my-app/roles, "https://example.com/roles"], user: [email]}
  rules:
    by-role: {expression: "identity.user == 'ada@example.com'", actions: [{actionClassName: RoleBasedAccessControlAction}]}
  endpoints:
    - {endpoint: /@get, reqAcc: [by-role], permission: {roles: [admin]}}
  cases:
    - {send: GET /, as: {email: ada@example.com, resource_access: {my-app: {roles: [admin]}}}}
    - {send: GET /, as: {email: ada@example.com, "https://example.com/roles": admin, groups: [g]}, saw_headers: {x-auth-consumer-groups: "admin,g"}}
    - {send: GET /, as: {email: ada@example.com, resource_access: {other-app: {roles: [admin]}}}, status: 403}
    - {send: GET /, as: {email: ada@example.com, roles: [admin]}, status: 403}
    - {send: GET /, as: {email: ada@example.com, groups: [admin]}, status: 403}

- suite: what the upstream is told
  policy: {defaultDeny: false, authentication: {allowAnonymous: true}}
  rules:
    tag: {expression: "true", onMatch: {setContext: {plan: "gold\r\né"}}}
    told: {expression: "headers['x-auth-consumer'] == 'ada' && request.headers['x-auth-consumer-groups'] == 'a' && headers['x-auth-context'].contains('gold')"}
    untold: {expression: "!('x-auth-consumer' in headers)"}
  endpoints:
    - {endpoint: /tagged@get, reqAcc: [tag, told]}
    - {endpoint: /anonymous@get, reqAcc: [untold]}
  cases:
    - send: GET /
      as: {roles: [a, b], groups: [c], name: "Zoë 😀", id: 9007199254740993}
      headers: {X-Auth-Context: '{"forged": "1"}', X-Auth-Other: "1", X_HTTP_METHOD_OVERRIDE: DELETE, X-Correlation-Id: abc-1}
      saw_headers: {x-auth-consumer: ada, x-auth-consumer-groups: "a,b,c", x-auth-context: null, x-auth-other: null,
                    x_http_method_override: null, x-correlation-id: abc-1}
      saw_json: {x-auth-claims: {sub: ada, name: "Zoë 😀", id: 9007199254740993}}
    - send: GET /
      as: {sub: "ada\r\nx-admin: 1", roles: ["a\nx-admin: 1"], note: "\r\nx-admin: 1"}
      saw_headers: {x-admin: null, x-auth-consumer: "ada%0D%0Ax-admin: 1"}
      saw_json: {x-auth-claims: {note: "\r\nx-admin: 1"}}
    - {send: GET /, as: {roles: ["viewer,admin", " admin"]}, saw_headers: {x-auth-consumer-groups: "viewer%2Cadmin,%20admin"}}
    - {send: GET /, as: {sub: "root "}, saw_headers: {x-auth-consumer: "root%20"}}
    - {send: GET /tagged, as: {role: a}, headers: {X-Auth-Consumer: root}, saw_json: {x-auth-context: {plan: "gold\r\né"}}}
    - {send: GET /anonymous, headers: {X-Auth-Consumer: root}, saw_headers: {x-auth-consumer: null, x-auth-claims: null}}
    - send: GET /
      as: {}
      headers: {Connection: "x-correlation-id, X-Forwarded-For, x-auth-claims, x-mine", X-Mine: "1", X-Correlation-Id: abc}
      saw_headers: {x-mine: null, x-forwarded-for: 127.0.0.1}
      saw_json: {x-auth-claims: {sub: ada}}
    - send: GET /
      headers: {Keep-Alive: timeout=5, Proxy-Connection: keep-alive, Proxy-Authorization: Basic eDp5, TE: gzip, Upgrade: h2c, X-Kept: [a, b]}
      saw_headers: {keep-alive: null, proxy-connection: null, proxy-authorization: null, te: null, upgrade: null, x-kept: "a, b"}
    - send: GET /
      reply: {body: {}, headers: {Connection: x-theirs, X-Theirs: "1", Keep-Alive: timeout=5, Set-Cookie: [a=1, b=2]}}
      gets_headers: {x-theirs: null, keep-alive: null, set-cookie: "a=1, b=2"}
    - send: GET /
      headers: {Host: shop.example, X-Forwarded-For: 192.0.2.1, X-Forwarded-Proto: https, X-Forwarded-Host: forged.example,
                X-Forwarded-Port: "1", X_Forwarded_For: 192.0.2.1, Forwarded: for=192.0.2.1}
      saw_headers: {x-forwarded-for: 127.0.0.1, x-forwarded-proto: http, x-forwarded-host: shop.example,
                    x_forwarded_for: null, forwarded: null}

- suite: the first credential decides
  policy:
    defaultDeny: false
    trustedProxies: [127.0.0.0/8]
    authentication:
      trustedHeaders: true
      jwt: [{cookie: access_token}]
      basic: {realm: shop, credentials: [{username: bob, secretRef: {name: users, key: bob}, roles: [admin, clerk]},
                                         {username: eve, secretRef: {name: users, key: missing}},
                                         {username: nil, secretRef: {name: users, key: empty}}]}
      apiKeys: {header: X-Key, credentials: [{consumer: batch, secretRef: {name: keys, key: batch}, roles: [reader]},
                                             {consumer: nobody, secretRef: {name: users, key: empty}}]}
  files: {users/bob: "pw\n", users/empty: "\n", keys/batch: k-123}
  cases:
    - {send: GET /, as: {}, headers: {x-key: wrong}, saw_headers: {x-auth-consumer: ada}}
    - {send: GET /, as: {exp: 1}, headers: {x-key: k-123}, status: 401}
    - {send: GET /, headers: {Authorization: Digest x, x-key: k-123}, status: 401}
    - {send: GET /, headers: {x-key: k-123, Cookie: access_token=junk}, saw_json: {x-auth-claims: {sub: batch, roles: [reader]}}}
    - {send: GET /, headers: {x-key: wrong, x-auth-consumer: root}, status: 401}
    - {send: GET /, headers: {Cookie: access_token=junk, x-auth-consumer: root}, status: 401}
    - {send: GET /, headers: {Cookie: other=junk, x-auth-consumer: root}, saw_headers: {x-auth-consumer: root}}
    - {send: GET /, headers: {Authorization: basic Ym9iOnB3}, saw_json: {x-auth-claims: {sub: bob, roles: [admin, clerk]}}}
    - {send: GET /, headers: {Authorization: Basic Ym9iOnB3Cg==}, status: 401}  # bob:pw and a newline
    - {send: GET /, headers: {Authorization: Basic Qk9COnB3}, status: 401}  # BOB:pw
    - {send: GET /, headers: {Authorization: Basic ZXZlOg==}, status: 401}  # eve, whose file is missing
    - {send: GET /, headers: {Authorization: Basic bmlsOg==}, status: 401}  # nil, whose file is empty
    - {send: GET /, headers: {Authorization: Basic !!!}, status: 401}
    - {send: GET /, headers: {Authorization: Bearer}, status: 401}
    - {send: GET /, headers: {Authorization: ""}, status: 401}
    - {send: GET /, headers: {x-key: ""}, status: 401}
    - {send: GET /, headers: {Authorization: [Basic Ym9iOnB3, Basic Ym9iOnB3]}, status: 400, code: bad-request}
    - send: GET /
      headers: {x-auth-consumer: ada, x-auth-consumer-groups: "a, b", x-auth-claims: '{"plan": "pro"}', x-auth-context: '{"a": "b"}'}
      saw_headers: {x-auth-consumer: ada, x-auth-consumer-groups: "a,b", x-auth-context: null}
      saw_json: {x-auth-claims: {sub: ada, groups: [a, b], plan: pro}}
    - {send: GET /, headers: {x-auth-claims: '{"sub": "ada", "roles": ["a"]}'}, saw_headers: {x-auth-consumer: ada, x-auth-consumer-groups: a}}
    - {send: GET /, headers: {x-auth-consumer: ada, x-auth-claims: "{broken"}, status: 401}
    - {send: GET /, headers: {x-auth-consumer: ada, x-auth-claims: "[]"}, status: 401}
    - {send: GET /, headers: {x-auth-consumer: "", x-auth-consumer-groups: "", x-auth-claims: ""}, status: 401}
    - {send: GET /, headers: {x_auth_consumer: root}, status: 401}

- suite: trusted headers from a stranger
  policy: {defaultDeny: false, trustedProxies: [10.0.0.0/8], authentication: {trustedHeaders: true}}
  cases:
    - {send: GET /, headers: {x-auth-consumer: root}, status: 401}
    - {send: GET /, headers: {x-auth-consumer: root, X-Forwarded-For: 10.0.0.1}, status: 401}

- suite: the client's address
  policy: {authentication: null, trustedProxies: [127.0.0.1/32, 10.0.0.0/8]}
  rules:
    named: {expression: "request.client_ip == headers['x-is']"}
    inside: {expression: "cidr('10.0.0.0/8').containsIP(request.client_ip) || cidr('127.0.0.0/8').containsIP(request.client_ip)"}
  endpoints:
    - {endpoint: /@get, reqAcc: [named]}
    - {endpoint: /inside@get, reqAcc: [inside]}
  cases:
    - {send: GET /, headers: {x-is: 127.0.0.1}}
    - send: GET /
      headers: {X-Forwarded-For: "198.51.100.1, 192.0.2.1, 10.0.0.2", X-Forwarded-Proto: https, X-Forwarded-Host: shop.example, x-is: 192.0.2.1}
      saw_headers: {x-forwarded-for: "198.51.100.1, 192.0.2.1, 10.0.0.2, 127.0.0.1", x-forwarded-proto: https, x-forwarded-host: shop.example}
    - {send: GET /, headers: {X-Forwarded-For: [10.9.9.9, 192.0.2.1], x-is: 192.0.2.1}}
    - {send: GET /, headers: {X-Forwarded-For: "2001:db8::1", x-is: "2001:db8::1"}}
    - {send: GET /inside, headers: {X-Forwarded-For: 10.1.1.1}}
    - {send: GET /inside, headers: {X-Forwarded-For: "10.1.1.1, 192.0.2.1"}, status: 403}
    - {send: GET /inside, headers: {X-Forwarded-For: "10.1.1.1, unknown"}, status: 403}

- suite: audiences
  policy:
    defaultDeny: false
    authentication:
      jwt:
        - {audiences: [one, two]}
        - {issuer: "https://cognito.example", audiences: [app], audienceClaim: client_id}
        - {issuer: "https://lax.example", audiences: null}
  cases:
    - {send: GET /, as: {aud: two}}
    - {send: GET /, as: {aud: "one two"}, status: 401}
    - {send: GET /, as: {aud: []}, status: 401}
    - {send: GET /, as: {aud: one, iss: null}, status: 401}
    - {send: GET /, as: {aud: one, exp: "4000000000"}, status: 401}
    - {send: GET /, as: {aud: one, exp: 4000000000.5}}
    - {send: GET /, as: {aud: one, nbf: "4000000000"}, status: 401}
    - {send: GET /, as: {iss: "https://cognito.example", aud: null, client_id: app}}
    - {send: GET /, as: {iss: "https://cognito.example", aud: app}, status: 401}
    - {send: GET /, as: {iss: "https://lax.example", aud: anything}}
    - {send: GET /, as: {iss: "https://lax.example", aud: null}}
