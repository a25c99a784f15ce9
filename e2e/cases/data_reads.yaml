- suite: which grants apply and hold
  policy: {authentication: {allowAnonymous: true}}
  data:
    doc:
      grants:
        - {roles: ["*"], actions: [read], where: row.public, show: [id]}
        - {roles: [a, b], actions: [read], where: request.claims.tenant == row.tenant}
        - {roles: [levelled], actions: [read], where: request.claims.level >= 3 && row.rank < 5}
        - {roles: [writer], actions: [update, delete], write: [title]}
    private:
      grants:
        - {roles: [pinned], actions: [read], where: row.owner.id == request.claims.uid}
        - {roles: [levelled], actions: [read], where: request.claims.level >= 3 && row.rank < 5}
        - {roles: [either], actions: [read], where: row.tenant == request.claims.tenant || row.public}
        - {roles: [nulls], actions: [read], where: row.deleted == null}
        - {roles: [lists], actions: [read], where: "row.tags == ['a']"}
        - {roles: [negated], actions: [read], where: "!(row.state == 'secret')"}
        - {roles: [macro], actions: [read], where: "row.readers.exists(r, r.name == principal)"}
        - {roles: [indexed], actions: [read], where: "row['the-owner'] == principal"}
        - {roles: [present], actions: [read], where: "!has(row.deleted)"}
        - {roles: [header], actions: [read], where: "row.region == request.headers['x-region']"}
        - {roles: [writer], actions: [update], write: [title]}
  endpoints:
    - {endpoint: /docs@get, data: {policy: doc, rowsAt: ""}}
    - {endpoint: /private@get, data: {policy: private, rowsAt: ""}}
  cases:
    - {send: GET /docs, reply: &docs {body: [{id: 1, public: true, tenant: x}, {id: 2, public: false, tenant: t}]}, gets: [{id: 1}]}
    - {send: GET /docs, as: {role: b, tenant: t}, reply: *docs, gets: [{id: 1}, {id: 2, public: false, tenant: t}]}
    - {send: GET /docs, as: {role: c, tenant: t}, reply: *docs, gets: [{id: 1}]}
    - {send: GET /docs, as: {role: writer}, reply: *docs, gets: [{id: 1}]}
    - {send: GET /docs, reply: {body: [{id: 1, public: "true"}, {id: 2, public: 1}, {id: 3}, {id: 4, public: null}]}, gets: []}
    - {send: GET /private, status: 403, code: data-denied}
    - {send: GET /private, as: {role: writer}, status: 403, code: data-denied}
    # A term that does not read the row decides whether the grant applies.
    - {send: GET /private, as: {role: levelled, level: 3}, reply: {body: [{rank: 4}, {rank: 5}, {rank: x}, {}]}, gets: [{rank: 4}]}
    - {send: GET /private, as: {role: levelled, level: 2}, status: 403, code: data-denied}
    - {send: GET /private, as: {role: levelled, level: high}, status: 403, code: data-denied}
    - {send: GET /private, as: {role: levelled}, status: 403, code: data-denied}
    # A pin has a value if that is a number, a boolean, or a string that is not blank.
    - {send: GET /private, as: {role: pinned, uid: ""}, status: 403, code: data-denied}
    - {send: GET /private, as: {role: pinned, uid: " \t"}, status: 403, code: data-denied}
    - {send: GET /private, as: {role: pinned, uid: [1]}, status: 403, code: data-denied}
    - {send: GET /private, as: {role: pinned, uid: {a: 1}}, status: 403, code: data-denied}
    - send: GET /private
      as: {role: pinned, uid: 42}
      reply: &owners {body: [{owner: {id: 42}}, {owner: {id: "42"}}, {owner: {id: 42.0}}, {owner: {id: false}}, {owner: {id: 0}}, {owner: 42}, {owner: [{id: 42}]}, {owner.id: 42}]}
      gets_text: '[{"owner":{"id":42}},{"owner":{"id":42.0}}]'
    - {send: GET /private, as: {role: pinned, uid: "42"}, reply: *owners, gets: [{owner: {id: "42"}}]}
    - {send: GET /private, as: {role: pinned, uid: false}, reply: *owners, gets_text: '[{"owner":{"id":false}}]'}
    - {send: GET /private, as: {role: pinned, uid: 0}, reply: *owners, gets_text: '[{"owner":{"id":0}}]'}
    - {send: GET /private, as: {role: header}, headers: {X-Region: east}, reply: {body: [{region: east}, {region: SECRET}]}, gets: [{region: east}]}
    - {send: GET /private, as: {role: header}, status: 403, code: data-denied}
    # These are no pins, so the grant applies without a value.
    - {send: GET /private, as: {role: either}, reply: {body: [{id: 1, tenant: t, public: true}, {id: 2, tenant: t, public: false}]}, gets: [{id: 1, tenant: t, public: true}]}
    - {send: GET /private, as: {role: nulls}, reply: {body: [{id: 1, deleted: null}, {id: 2, deleted: 5}, {id: 3}]}, gets: [{id: 1, deleted: null}]}
    - {send: GET /private, as: {role: lists}, reply: {body: [{tags: [a]}, {tags: [a, SECRET]}]}, gets: [{tags: [a]}]}
    # A failure counts as false, under a negation too.
    - {send: GET /private, as: {role: negated}, reply: {body: [{id: 1, state: open}, {id: 2, state: secret}, {id: 3}]}, gets: [{id: 1, state: open}]}
    - {send: GET /private, as: {role: macro}, reply: {body: [{readers: [{name: ada}]}, {readers: [{name: SECRET}]}, {readers: 5}]}, gets: [{readers: [{name: ada}]}]}
    - {send: GET /private, as: {role: indexed}, reply: {body: [{the-owner: ada}, {the-owner: SECRET}]}, gets: [{the-owner: ada}]}
    # No grant holds on a row in which a key that it reads is given twice, however that is spelt.
    - send: GET /private
      as: {role: pinned, uid: 1}
      reply: {text: '[{"owner":{"id":1,"id":1}},{"owner":{"id":2,"id":1}},{"owner":{"id":1},"owner":{"id":1}},{"owner":{"id":1,"\u0069d":2}},{"\u006fwner":{"id":1}},{"owner":{"id":1},"x":1,"x":2}]'}
      gets_text: '[{"\u006fwner":{"id":1}},{"owner":{"id":1},"x":1,"x":2}]'
    - {send: GET /private, as: {role: macro}, reply: {text: '[{"readers":[],"readers":[{"name":"ada"}]},{"readers":[{"name":"bo","name":"ada"}]}]'}, gets: []}
    - {send: GET /private, as: {role: present}, reply: {text: '[{"deleted":1,"deleted":2},{"id":1}]'}, gets: [{id: 1}]}
    - {send: GET /private, as: {role: either, tenant: t}, reply: {text: '[{"tenant":"t","public":false,"public":false},{"tenant":"x","tenant":"y","public":true}]'}, gets: []}
    # Numbers that a float cannot tell apart are different.
    - send: GET /private
      as: {role: pinned, uid: 9007199254740993}
      reply: {text: '[{"owner":{"id":9007199254740992}},{"owner":{"id":9007199254740993}},{"owner":{"id":1e999}}]'}
      gets_text: '[{"owner":{"id":9007199254740993}}]'
    - send: GET /private
      as: {role: pinned, uid: 18446744073709551615}
      reply: {text: '[{"owner":{"id":18446744073709551615}},{"owner":{"id":18446744073709551614}}]'}
      gets_text: '[{"owner":{"id":18446744073709551615}}]'
    - send: GET /private
      as: {role: pinned, uid: 123456789012345678901234567890}
      reply: {text: '[{"owner":{"id":123456789012345678901234567891}},{"owner":{"id":123456789012345678901234567890}}]'}
      gets_text: '[{"owner":{"id":123456789012345678901234567890}}]'

- suite: fields and masks
  data:
    card:
      grants:
        - {roles: [some], actions: [read], show: [id, owner.name, lines.sku]}
        - {roles: [more], actions: [read], where: row.id == 1, show: [owner.mail]}
        - {roles: [nothing], actions: [read], show: []}
        - {roles: [deep], actions: [read], hide: [cost]}
        - {roles: [dotted], actions: [read], hide: [lines.cost]}
        - {roles: [last4], actions: [read], mask: {v: last4}}
        - {roles: [email], actions: [read], mask: {v: email}}
        - {roles: [redact], actions: [read], mask: {v: redact}}
        - {roles: [hidden], actions: [read], hide: [v]}
        - {roles: [first], actions: [read], where: row.id == 1}
        - {roles: [shown-masked], actions: [read], show: [id, owner], mask: {owner.mail: email}}
        - {roles: [outer-mask], actions: [read], mask: {owner: redact}}
        - {roles: [reads-hidden], actions: [read], where: row.cost > 1, hide: [cost]}
  endpoints:
    - {endpoint: /cards@get, data: {policy: card, rowsAt: ""}}
  cases:
    - send: GET /cards
      as: {role: some}
      reply: &cards {body: [{id: 1, cost: 1, owner: {name: n, mail: me@x.example, id: 5}, lines: [{sku: s, cost: 2}]}, {id: 2, cost: 3, owner: {name: o, mail: you@x.example}}]}
      gets: [{id: 1, owner: {name: n}, lines: [{sku: s}]}, {id: 2, owner: {name: o}}]
    - {send: GET /cards, as: {roles: [some, more]}, reply: *cards, gets: [{id: 1, owner: {name: n, mail: me@x.example}, lines: [{sku: s}]}, {id: 2, owner: {name: o}}]}
    - {send: GET /cards, as: {role: nothing}, reply: *cards, gets: [{}, {}]}
    - {send: GET /cards, as: {role: shown-masked}, reply: *cards, gets: [{id: 1, owner: {name: n, mail: m***@x.example, id: 5}}, {id: 2, owner: {name: o, mail: y***@x.example}}]}
    - {send: GET /cards, as: {role: reads-hidden}, reply: *cards, gets: [{id: 2, owner: {name: o, mail: you@x.example}}]}
    - {send: GET /cards, as: {role: some}, reply: {body: [{id: 1, owner: SECRET, lines: [SECRET, {sku: s}, [{sku: t, cost: SECRET}]]}]}, gets: [{id: 1, lines: [{sku: s}, [{sku: t}]]}]}
    # A name without a dot matches at any depth, and a dotted one only from the top.
    - {send: GET /cards, as: {role: deep}, reply: {body: [{cost: SECRET, a: {cost: {x: SECRET}, b: [[{cost: SECRET, c: 1}]]}, Cost: 1}]}, gets: [{a: {b: [[{c: 1}]]}, Cost: 1}]}
    - {send: GET /cards, as: {role: dotted}, reply: {body: [{cost: 1, lines: [{cost: SECRET}, [{cost: SECRET}]], old: {lines: [{cost: 2}]}}]}, gets: [{cost: 1, lines: [{}, [{}]], old: {lines: [{cost: 2}]}}]}
    - {send: GET /cards, as: {role: dotted}, reply: {body: [{id: 1, lines.cost: SECRET}]}, gets: [{id: 1}]}
    - {send: GET /cards, as: {role: deep}, reply: {text: '[{"cost":"SECRET","id":1,"c\u006fst":"SECRET","cost":"SECRET"}]'}, gets: [{id: 1}]}
    - {send: GET /cards, as: {roles: [deep, dotted]}, reply: {body: [{cost: 1, lines: [{cost: SECRET}]}]}, gets: [{cost: 1, lines: [{}]}]}
    - send: GET /cards
      as: {role: last4}
      reply: {text: '[{"v":"12345678"},{"v":"1234567"},{"v":12345678},{"v":1234567},{"v":123456789012345678901234567890},{"v":null},{"v":true},{"v":{"a":"SECRET"}},{"v":["SECRET0001"]},{"v":""},{"in":{"v":"SECRET0001"}}]'}
      gets: [{v: "****5678"}, {v: "****"}, {v: "****5678"}, {v: "****"}, {v: "****7890"}, {v: null}, {v: "****"}, {v: "****"}, {v: "****"}, {v: "****"}, {in: {v: "****0001"}}]
    # Characters are counted, not bytes or escapes, and what is left is still JSON.
    - send: GET /cards
      as: {role: last4}
      reply: {text: '[{"v":"éééé"},{"v":"\u0031\u0032\u0033"},{"v":"SECRETé😀\ud83d\ude00\u0041"},{"v":"SECRET\"\\\n\u0000"}]'}
      gets: [{v: "****"}, {v: "****"}, {v: "****é😀😀A"}, {v: "****\"\\\n\0"}]
    - send: GET /cards
      as: {role: email}
      reply: {body: [{v: aSECRET@x.example}, {v: éSECRET@x.example}, {v: SECRET}, {v: "@SECRET"}, {v: 12345678}, {v: null}]}
      gets: [{v: a***@x.example}, {v: é***@x.example}, {v: "****"}, {v: "****"}, {v: "****"}, {v: null}]
    # Several addresses, or one among other words, are not what the mask is for.
    - send: GET /cards
      as: {role: email}
      reply: {body: [{v: "a@x.example is SECRET"}, {v: "a@x.example,SECRET"}, {v: a@SECRET@x.example}]}
      gets: [{v: "****"}, {v: "****"}, {v: "****"}]
    - {send: GET /cards, as: {role: redact}, reply: {body: [{v: SECRET}, {v: 1}, {v: false}, {v: null}, {v: []}]}, gets: [{v: "****"}, {v: "****"}, {v: "****"}, {v: null}, {v: "****"}]}
    # Clear if one grant that holds shows it clear, else masked as the first that masks it says, else absent.
    - {send: GET /cards, as: {roles: [redact, last4]}, reply: &two {body: [{id: 1, v: "11112222"}, {id: 2, v: SECRET4444}]}, gets: [{id: 1, v: "****2222"}, {id: 2, v: "****4444"}]}
    - {send: GET /cards, as: {roles: [hidden, redact]}, reply: *two, gets: [{id: 1, v: "****"}, {id: 2, v: "****"}]}
    - {send: GET /cards, as: {roles: [redact, first]}, reply: *two, gets: [{id: 1, v: "11112222"}, {id: 2, v: "****"}]}
    - {send: GET /cards, as: {roles: [hidden, first]}, reply: *two, gets: [{id: 1, v: "11112222"}, {id: 2}]}
    - {send: GET /cards, as: {roles: [outer-mask, some]}, reply: {body: [{owner: {name: n, mail: SECRET}}, {owner: SECRET}]}, gets: [{owner: {name: n}}, {owner: "****"}]}
    # What is kept is copied byte for byte.
    - send: GET /cards
      as: {role: deep}
      reply: {text: '[{"z":1.10,"cost":1,"a":9007199254740993,"e":1E+400,"\u00e9":"\/\u00e9","n":-0}]'}
      gets_text: '[{"z":1.10,"a":9007199254740993,"e":1E+400,"\u00e9":"\/\u00e9","n":-0}]'
    - {send: GET /cards, as: {role: deep}, reply: {body: [SECRET, 1, null, [{id: SECRET}], {id: 1}, true]}, gets: [{id: 1}]}

- suite: nested rows
  data:
    team:
      nested: {lead: person, members: person, meta.author: person, parent: team}
      grants:
        - {roles: [m, teams-only], actions: [read], where: row.open, hide: [budget, phone, lead.age]}
        - {roles: [brief], actions: [read], show: [id, lead.name, members]}
        - {roles: [masked], actions: [read], mask: {lead: redact, members.name: redact}}
    person:
      nested: {team: team}
      grants:
        - {roles: [m, brief, masked], actions: [read], where: row.active, hide: [salary]}
  endpoints:
    - {collection: "/teams/{id}", data: {policy: team}}
  cases:
    # The outer names stop at a nested value, and dotted paths reach in.
    - send: GET /teams/1
      as: &m {role: m}
      reply: {body: {id: 1, open: true, phone: SECRET, salary: 1, lead: {active: true, phone: p, age: SECRET, salary: SECRET}, members: [{active: true, age: 3, budget: 4}]}}
      gets: {id: 1, open: true, salary: 1, lead: {active: true, phone: p}, members: [{active: true, age: 3, budget: 4}]}
    - send: GET /teams/1
      as: *m
      reply: {body: {id: 1, open: true, lead: {active: false, name: SECRET}, members: [{name: SECRET}, 7, key, null, {active: true}, [{name: SECRET}, {active: true, salary: SECRET}]]}}
      gets: {id: 1, open: true, lead: null, members: [7, key, null, {active: true}, [{active: true}]]}
    - {send: GET /teams/1, as: *m, reply: {body: {id: 1, open: true, lead: 7, members: null}}, gets: {id: 1, open: true, lead: 7, members: null}}
    - {send: GET /teams/1, as: *m, reply: {body: {id: 1, open: true, meta: [{author: {name: SECRET}, n: 1}]}}, gets: {id: 1, open: true, meta: [{author: null, n: 1}]}}
    - {send: GET /teams/1, as: *m, reply: {body: {id: 1, open: true, meta.author: {name: SECRET}}}, gets: {id: 1, open: true, meta.author: null}}
    - {send: GET /teams/1, as: *m, reply: {text: '{"id":1,"open":true,"le\u0061d":{"name":"SECRET"},"lead":{"name":"SECRET"}}'}, gets_text: '{"id":1,"open":true,"le\u0061d":null,"lead":null}'}
    - {send: GET /teams/1, as: {role: teams-only}, reply: {body: {id: 1, open: true, lead: {active: true, name: SECRET}, members: [{active: true}]}}, gets: {id: 1, open: true, lead: null, members: []}}
    - send: GET /teams/1
      as: {role: brief}
      reply: {body: {id: 1, lead: {active: true, name: n, age: SECRET}, members: [{active: true, salary: SECRET}], parent: {id: SECRET}}}
      gets: {id: 1, lead: {name: n}, members: [{active: true}]}
    - {send: GET /teams/1, as: {role: masked}, reply: {body: {id: 1, lead: {active: true, name: SECRET}, members: [{active: true, name: SECRET}]}}, gets: {id: 1, lead: "****", members: [{active: true, name: "****"}]}}
    # A DataPolicy may name itself, directly or through another.
    - send: GET /teams/1
      as: *m
      reply: {body: {id: 1, open: true, parent: {open: true, budget: SECRET, parent: {open: true, lead: {active: true, age: SECRET, team: {open: true, budget: SECRET, parent: {open: false, id: SECRET}}}}}}}
      gets: {id: 1, open: true, parent: {open: true, parent: {open: true, lead: {active: true, team: {open: true, parent: null}}}}}

- suite: one row, and what surrounds it
  policy: {responseFilter: {failOpen: true, passErrorBodies: true}, limits: {responseBodyBytes: 600}}
  data:
    note:
      grants:
        - {roles: [m], actions: [read], where: row.owner == principal, hide: [cost]}
        - {roles: [keyless], actions: [read], hide: [id]}
  endpoints:
    - collection: /notes/{id}
      data: {policy: note, passErrors: [400, 404, 422], keepHeaders: [Link, X-Kept], totalHeaders: [X-Total], sendHeaders: [X-Version]}
    - collection: /slugs/{name}
      data: {policy: note, key: meta.slug, rowsAt: /data/a~1b, rowAt: /data, keep: [links, page.next], totals: [page.total], mediaType: application/vnd.api+json}
    - {endpoint: /me@get, data: {policy: note, rowAt: /me, keep: [version]}}
    - {endpoint: /recent@get, data: {policy: note, rowsAt: /pages/0/rows}}
  cases:
    # A hidden row, a missing one and one with another key are all answered alike.
    - {send: GET /notes/1, as: *m, reply: {body: {id: 1, owner: SECRET}, headers: &telling {Cache-Control: max-age=5, Vary: Cookie, Set-Cookie: a=b, X-Kept: k, Location: /n/2, Access-Control-Allow-Origin: "*"}}, <<: &absent {status: 404, code: not-found, gets_headers: {vary: null, set-cookie: null, x-kept: null, location: null, etag: null, access-control-allow-origin: null}}}
    - {send: GET /notes/1, as: *m, reply: {status: 301, headers: *telling}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {status: 304, headers: *telling}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {status: 403, body: {why: SECRET}, headers: *telling}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {status: 404, body: {why: SECRET}, headers: *telling}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {status: 410, headers: *telling}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {body: {id: 2, owner: ada}, headers: *telling}, <<: *absent}
    - {send: GET /notes/01, as: *m, reply: {body: {id: 1, owner: ada}}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {body: {owner: ada}}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {body: {id: [1], owner: ada}}, <<: *absent}
    - {send: GET /notes/null, as: *m, reply: {body: {id: null, owner: ada}}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {text: '{"id":2,"id":1,"owner":"ada"}'}, <<: *absent}
    - {send: GET /notes/1, as: *m, reply: {body: {id: "1", owner: ada}}, gets: {id: "1", owner: ada}}
    - {send: GET /notes/1, as: {role: keyless}, reply: {body: {id: 1, owner: bo}}, gets: {owner: bo}}
    - {send: GET /notes/caf%C3%A9%20%3F, as: *m, reply: {body: {id: "café ?", owner: ada}}, saw: GET /notes/caf%C3%A9%20%3F}
    - {send: GET /notes/123456789012345678901234567890, as: *m, reply: {text: '{"id":123456789012345678901234567890,"owner":"ada"}'}, gets_text: '{"id":123456789012345678901234567890,"owner":"ada"}'}
    - {send: GET /slugs/s, as: *m, reply: {body: {data: {meta: {slug: s}, owner: ada}, included: [SECRET]}}, saw_headers: {accept: application/vnd.api+json}, gets: {data: {meta: {slug: s}, owner: ada}}}
    - {send: GET /slugs/s, as: *m, reply: {body: {data: {name: s, owner: ada}}}, <<: *absent}
    - {send: GET /me, as: *m, reply: {body: {me: {owner: ada, cost: SECRET}, version: 3, debug: SECRET}}, gets: {me: {owner: ada}, version: 3}}
    - {send: GET /me, as: *m, reply: {body: {me: {owner: SECRET}, version: SECRET}}, <<: *absent}
    - {send: GET /me, as: *m, reply: {status: 302, headers: *telling}, <<: *absent}
    - {send: GET /recent, as: *m, reply: {body: {pages: [{rows: [{owner: ada}, {owner: SECRET}], n: SECRET}, {rows: [SECRET]}]}}, gets: {pages: [{rows: [{owner: ada}]}]}}
    # Response headers are closed.
    - send: GET /notes
      as: *m
      reply:
        body: []
        headers:
          <<: &passing
            content-language: en
            retry-after: "5"
            allow: GET
            www-authenticate: Bearer
            set-cookie: a=b
            access-control-allow-origin: "*"
            access-control-expose-headers: Link
            strict-transport-security: max-age=1
            content-security-policy: default-src 'none'
            x-content-type-options: nosniff
            x-frame-options: DENY
            referrer-policy: no-referrer
            x-kept: k
          Cache-Control: public, max-age=5
          ETag: '"SECRET"'
          Last-Modified: SECRET
          Content-Range: items 0-1/SECRET
          Content-Location: /SECRET
          Server-Timing: SECRET
          X-Total: SECRET
          X-Runtime: SECRET
      gets_headers: {<<: *passing, cache-control: "private, max-age=5", content-type: application/json, etag: null}
    # So are request headers.
    - send: GET /notes
      as: *m
      headers:
        <<: &sent {cookie: a=b, accept-language: de, origin: "https://app.example", user-agent: u, idempotency-key: k, traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01, tracestate: a=b, x-version: "2"}
        Accept: text/csv
        Accept-Encoding: br
        Content-Type: text/plain
        Prefer: count=exact
        Range: items=0-1
        If-None-Match: '"guess"'
        X-Tenant: b
        X-Original-URL: /admin
        X-HTTP-Method-Override: DELETE
        X_Version: "3"
      reply: {body: []}
      saw_headers: {<<: *sent, accept: application/json, accept-encoding: identity, x-auth-consumer: ada, x-forwarded-for: 127.0.0.1, content-type: null, prefer: null, range: null, if-none-match: null, x-tenant: null, x-original-url: null, x-http-method-override: null, x_version: null}
    - {send: GET /notes, as: *m, headers: {Connection: Upgrade, Upgrade: websocket}, reply: {body: []}, saw_headers: {upgrade: null}}
    - {send: GET /notes, as: *m, body: {owner: bo}, status: 400, code: bad-request}
    - {send: GET /notes/1, as: *m, headers: {Transfer-Encoding: chunked}, text: "2\r\n{}\r\n0\r\n\r\n", status: 400, code: bad-request}
    - {send: GET /notes, as: *m, headers: {Content-Length: 0}, reply: {body: []}}
    - {send: HEAD /notes, as: *m, reply: {body: [{owner: SECRET}]}, saw: GET /notes, gets_headers: {content-length: "2"}}
    # Links to the upstream lead to the gateway, except in rows.
    - send: GET /slugs
      as: *m
      reply: {body: {data: {a/b: [{owner: ada, url: $API/slugs/s}], other: SECRET}, links: {all: ["$API/slugs?p=2", $API, $API9/x, $API.evil.example/x, see $API/x]}, page: {next: $API/n, total: SECRET, size: SECRET}}}
      gets: {data: {a/b: [{owner: ada, url: $API/slugs/s}]}, links: {all: ["$GATEWAY/slugs?p=2", $GATEWAY, $API9/x, $API.evil.example/x, see $API/x]}, page: {next: $GATEWAY/n}}
    - {send: GET /slugs, as: *m, headers: {Host: api.example}, reply: {body: {data: {a/b: []}, links: $API/n}}, gets: {data: {a/b: []}, links: "http://api.example/n"}}
    - send: GET /notes
      as: *m
      reply: {body: [], headers: {Link: '<$API/notes?p=2>; rel="next", <$API/notes?p=9>; rel="last"', X-Kept: $API/x}}
      gets_headers: {link: '<$GATEWAY/notes?p=2>; rel="next", <$GATEWAY/notes?p=9>; rel="last"', x-kept: $GATEWAY/x}
    - {send: GET /slugs, as: *m, reply: {body: [{owner: ada}, {owner: SECRET}]}, gets: [{owner: ada}]}
    # Errors. The policy's failOpen and passErrorBodies change nothing here.
    - {send: GET /notes/1, as: *m, reply: {status: 422, body: {why: bad}, headers: {X-Debug: SECRET}}, status: 422, gets: {why: bad}}
    - {send: GET /notes/1, as: *m, reply: {status: 422, body: {why: bad}, gzip: true}, status: 422, gets: {why: bad}}
    - {send: GET /notes, as: *m, reply: {status: 404, body: {why: no page}}, status: 404, gets: {why: no page}}
    - {send: GET /notes, as: *m, reply: {status: 400, text: SECRET}, status: 400, code: response-withheld}
    - {send: GET /notes, as: *m, reply: {status: 400, text: '{"a": 1} SECRET'}, status: 400, code: response-withheld}
    - {send: GET /notes, as: *m, reply: {status: 403, body: {why: SECRET}}, status: 403, code: response-withheld}
    - {send: GET /notes, as: *m, reply: {status: 302, body: [{owner: SECRET}], headers: {Location: $API/notes/}}, status: 302, code: response-withheld, gets_headers: {location: /notes/}}
    - {send: GET /notes/1, as: *m, reply: {status: 429, body: {why: SECRET}, headers: {Retry-After: 5, X-Debug: SECRET}}, status: 429, code: response-withheld, gets_headers: {retry-after: "5"}}
    - {send: GET /notes/1, as: *m, reply: {status: 401, headers: {WWW-Authenticate: Bearer}}, status: 401, code: response-withheld, gets_headers: {www-authenticate: Bearer}}
    - {send: GET /notes, as: *m, reply: {body: {rows: [SECRET]}}, <<: &unfilterable {status: 502, code: response-unfilterable}}
    - {send: GET /notes/1, as: *m, reply: {body: [{id: 1, owner: ada, x: SECRET}]}, <<: *unfilterable}
    - {send: GET /slugs/s, as: *m, reply: {body: {data: null}}, <<: *unfilterable}
    - {send: GET /slugs, as: *m, reply: {body: {data: {a/b: {owner: ada, x: SECRET}}}}, <<: *unfilterable}
    - {send: GET /slugs, as: *m, reply: {text: '{"data":{"a/b":[],"a/b":[{"owner":"SECRET"}]}}'}, <<: *unfilterable}
    - {send: GET /me, as: *m, reply: {text: '{"me":{"owner":"ada"},"m\u0065":{"owner":"SECRET"}}'}, <<: *unfilterable}
    - {send: GET /notes, as: *m, reply: {text: '[{"owner":"ada"},{"owner":"SECRET"'}, <<: *unfilterable}
    - {send: GET /notes, as: *m, reply: {text: '[{"owner":"ada"}] SECRET'}, <<: *unfilterable}
    - {send: GET /notes, as: *m, reply: {text: "<p>SECRET", headers: {Content-Type: text/html}}, <<: *unfilterable}
    - {send: GET /notes, as: *m, reply: {text: "data: SECRET\n\n", headers: {Content-Type: text/event-stream}}, <<: *unfilterable}
    - {send: GET /notes, as: *m, reply: {text: "[]", headers: {Content-Encoding: compress}}, <<: *unfilterable}
    # Bodies come in many forms.
    - {send: GET /notes, as: *m, reply: {body: [{owner: ada, cost: SECRET}], gzip: true}, gets: [{owner: ada}]}
    - {send: GET /notes, as: *m, reply: {body: [{owner: ada, cost: SECRET}], headers: {Transfer-Encoding: chunked}}, gets: [{owner: ada}]}
    - {send: GET /notes, as: *m, reply: {text: "\uFEFF[{\"owner\":\"ada\"}]"}, gets: [{owner: ada}]}
    - {send: GET /slugs, as: *m, reply: {text: "\r\n{ \"data\" : {\r\n\t\"a/b\" : [ { \"cost\" : \"SECRET\" , \"owner\" : \"ada\" , \"t\" : [ 1 , { } ] } , { } ] } , \"links\" : [ ] }\n"}, gets: {data: {a/b: [{owner: ada, t: [1, {}]}]}, links: []}}
    - {send: GET /notes, as: *m, reply: {status: 204}, status: 204}

- suite: the endpoint's own rules come first
  data:
    note: {grants: [{roles: [m], actions: [read]}]}
  acls: {staff: {allow: [staff]}}
  rules:
    daytime: {expression: "request.claims.day"}
    banned: {expression: "has(request.claims.banned)", onMatch: {deny: {status: 402, code: banned}}}
  endpoints:
    - {collection: "/notes/{id}", acls: [staff], reqAcc: [banned, daytime], upstream: other, data: {policy: note}}
  cases:
    - {send: GET /notes, status: 401}
    - {send: GET /notes, as: {roles: [m], day: true}, status: 403, code: acl-denied}
    - {send: GET /notes, as: {roles: [m, staff], day: true, banned: 1}, status: 402, code: banned}
    - {send: GET /notes, as: {roles: [m, staff], day: false}, status: 403, code: cel-denied}
    - {send: GET /notes, as: {roles: [staff], day: true}, status: 403, code: data-denied}
    - {send: GET /notes, as: {roles: [m, staff], day: true}, reply: {body: []}, via: other}
