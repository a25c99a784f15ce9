- suite: by default
  policy: {limits: {responseBodyBytes: 200}}
  rules: &rules
    open: {expression: "true"}
    filter:
      ruleType: res-fil
      expression: "true"
      actions: [{actionClassName: ResponseRowFilterAction}, {actionClassName: ResponseColumnFilterAction}]
    never: {ruleType: res-fil, expression: "false"}
    broken: {ruleType: res-fil, expression: "request.claims.none == 1"}
    only-get: {ruleType: res-fil, expression: "request.method == 'GET'"}
  endpoints: &endpoints
    - endpoint: "/rows@*"
      reqAcc: [open]
      resFil: [filter]
      permission: &permission
        row: {role: {"*": [{colName: open, operator: "=", colValue: true}]}}
        col: {role: {"*": "!cost"}}
    - {endpoint: /at@get, reqAcc: [open], resFil: [filter], permission: *permission, response: {rowsAt: /data}}
    - {endpoint: /never@get, reqAcc: [open], resFil: [filter, never], permission: *permission}
    - {endpoint: /broken@get, reqAcc: [open], resFil: [broken]}
    - {endpoint: /only-get@get, reqAcc: [open], resFil: [only-get]}
    - {endpoint: /plain@get, reqAcc: [open]}
  cases:
    - {send: GET /never, as: {}, reply: {text: ""}, gets_text: ""}
    - {send: GET /never, as: {}, reply: {text: "", headers: {Transfer-Encoding: chunked}}, gets_text: ""}
    - {send: GET /never, as: {}, reply: {status: 304, headers: {ETag: '"SECRET"', Last-Modified: SECRET}}, status: 304}
    - {send: GET /never, as: {}, reply: {status: 302, headers: {Location: /there}}, status: 302, gets_headers: {location: /there}}
    - {send: HEAD /never, as: {}, reply: {body: [SECRET], headers: {Content-MD5: SECRET}}, status: 403, saw: GET /never}
    - {send: GET /never, as: {}, reply: {body: [{open: true, a: SECRET}]}, status: 403, code: response-withheld}
    - {send: GET /broken, as: {}, reply: {body: [SECRET], headers: {X-Total: SECRET}}, status: 403, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {body: SECRET}, status: 502, code: response-unfilterable}
    - {send: GET /at, as: {}, reply: {body: {data: SECRET}}, status: 502, code: response-unfilterable}
    - {send: GET /at, as: {}, reply: {body: [{open: true, a: SECRET}]}, status: 502, code: response-unfilterable}
    - send: GET /rows
      as: {}
      reply: &large
        body: [&row {open: true, cost: SECRET, pad: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa}, *row, *row]
      status: 502
      code: response-unfilterable
    - {send: GET /rows, as: {}, reply: {<<: *large, headers: {Transfer-Encoding: chunked}}, status: 502}
    - {send: GET /rows, as: {}, reply: {<<: *large, gzip: true}, status: 502}
    - {send: GET /plain, as: {}, reply: *large, gets: [*row, *row, *row]}
    - {send: GET /rows, as: {}, reply: {body: [{open: true, a: SECRET}], headers: {Content-Encoding: compress}}, status: 502}
    - {send: GET /rows, as: {}, reply: {body: [{open: true, a: SECRET}], headers: {Content-Encoding: gzip}}, status: 502}
    - {send: GET /rows, as: {}, reply: {body: [{open: true}], headers: {Content-Encoding: identity}}, gets: [{open: true}]}
    - {send: GET /rows, as: {}, reply: {text: "\uFEFF[{\"open\":true,\"cost\":\"SECRET\"}]"}, gets_text: '[{"open":true}]'}
    - {send: POST /rows, as: {}, reply: {status: 201, body: {open: true, cost: SECRET}}, status: 201, gets: {open: true}}
    - {send: GET /rows, as: {}, reply: {status: 409, body: {open: true, cost: SECRET}}, status: 409, gets: {open: true}}
    - {send: GET /rows, as: {}, reply: {status: 409, body: {error: SECRET}}, status: 409, code: response-withheld}
    - send: GET /rows
      as: {}
      reply:
        status: 401
        text: <p>SECRET</p>
        headers: {Content-Type: text/html, Location: /a, Retry-After: 1, Allow: GET, WWW-Authenticate: [Basic, Bearer], X-Debug: SECRET}
      status: 401
      code: response-withheld
      gets_headers: {location: /a, retry-after: "1", allow: GET, www-authenticate: "Basic, Bearer"}
    - {send: GET /rows, as: {}, reply: {<<: *large, status: 500}, status: 500, code: response-withheld}
    - send: GET /rows
      as: {}
      headers: &conditional {Accept-Encoding: gzip, Range: bytes=0-1, If-Range: '"a"', If-None-Match: '"a"', If-Modified-Since: then, If-Match: '"a"'}
      reply:
        body: [{open: true, cost: SECRET}]
        headers: {ETag: SECRET, Last-Modified: SECRET, Digest: SECRET, Content-Digest: SECRET, Repr-Digest: SECRET, Content-MD5: SECRET,
                  Accept-Ranges: bytes, Cache-Control: ["Public, max-age=60", S-MaxAge=600], X-Kept: "1"}
      saw_headers: {accept-encoding: identity, range: null, if-range: null, if-none-match: null, if-modified-since: null, if-match: null}
      gets_headers: {accept-ranges: null, cache-control: "private, max-age=60", content-encoding: null, x-kept: "1"}
    - {send: GET /rows, as: {}, reply: {text: '[{"open":true,"cost":1}]'}, gets_headers: {cache-control: private, content-length: "15"}}
    - {send: HEAD /rows, as: {}, headers: *conditional, reply: {body: []}, saw_headers: {if-none-match: null, if-modified-since: null, if-match: null}}
    # Servers that name headers as CGI does take `_` for `-`.
    - send: GET /rows
      as: {}
      headers: {If-Unmodified-Since: then, If_Match: '"a"', If: '(["a"])', If-Schedule-Tag-Match: '"a"', Iffy: kept}
      reply: {body: []}
      saw_headers: {if-unmodified-since: null, if_match: null, if: null, if-schedule-tag-match: null, iffy: kept}
    # A HEAD is answered as the GET would be, down to its length.
    - {send: HEAD /rows, as: {}, reply: {text: '[{"open":true,"cost":1}]'}, saw: GET /rows, gets_text: "", gets_headers: {content-length: "15"}}
    - {send: HEAD /rows/1, as: {}, reply: {body: {open: false}}, status: 404}
    - {send: HEAD /rows, as: {}, reply: {text: prose}, status: 502}
    - {send: HEAD /only-get, as: {}, reply: {body: []}}
    - {send: HEAD /plain, as: {}, reply: {text: four}, saw: HEAD /plain, gets_headers: {content-length: "4"}}
    - {send: PUT /rows, as: {}, headers: *conditional, reply: {body: []}, saw_headers: {if-none-match: '"a"', if-match: '"a"', range: null}}
    - send: GET /plain
      as: {}
      headers: *conditional
      reply: {body: [], headers: {ETag: '"a"', Cache-Control: public}}
      saw_headers: {accept-encoding: gzip, range: bytes=0-1, if-none-match: '"a"'}
      gets_headers: {etag: '"a"', cache-control: public}

- suite: error bodies passed
  policy: {limits: {responseBodyBytes: 200}, responseFilter: {passErrorBodies: true}}
  rules: *rules
  endpoints: *endpoints
  cases:
    - {send: GET /rows, as: {}, reply: {status: 500, text: Oops, headers: {Content-Type: text/plain}}, status: 500, gets_text: Oops}
    - {send: GET /rows, as: {}, reply: {status: 404, body: {error: none}}, status: 404, gets: {error: none}}
    - {send: GET /rows, as: {}, reply: {status: 409, body: {open: true, cost: SECRET}}, status: 409, gets: {open: true}}
    - {send: GET /rows, as: {}, reply: {<<: *large, status: 500}, status: 500, gets: [*row, *row, *row]}
    - {send: GET /never, as: {}, reply: {body: [SECRET]}, status: 403}
    # HTML never passes, whether its type or its first character gives it away.
    - {send: GET /rows, as: {}, reply: {status: 400, text: SECRET, headers: {Content-Type: Text/HTML; charset=utf-8}}, status: 400, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {status: 400, text: <p>SECRET</p>, headers: {Content-Type: application/xhtml+xml}}, status: 400, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {status: 500, text: " <option>SECRET"}, status: 500, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {status: 500, text: <p>SECRET, gzip: true}, status: 500, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {status: 500, text: <p>SECRET, headers: {Content-Type: text/plain, Transfer-Encoding: chunked}}, status: 500, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {<<: *large, status: 500, headers: {Content-Type: text/html}}, status: 500, code: response-withheld}
    - {send: GET /rows, as: {}, reply: {status: 302, text: <a>SECRET</a>, headers: {Content-Type: text/html, Location: /in}}, status: 302, gets_headers: {location: /in}}
    - {send: GET /rows, as: {}, reply: {status: 400, text: <error/>, headers: {Content-Type: application/xml}}, status: 400, gets_text: <error/>}
    - {send: GET /plain, as: {}, reply: {status: 404, text: <p>None</p>, headers: {Content-Type: text/html}}, status: 404, gets_text: <p>None</p>}

- suite: failing open
  policy: {limits: {responseBodyBytes: 200}, responseFilter: {failOpen: true}}
  rules: *rules
  endpoints: *endpoints
  cases:
    - {send: GET /rows, as: {}, reply: {body: [{open: true, cost: SECRET}]}, gets: [{open: true}]}
    - {send: GET /never, as: {}, reply: {body: [SECRET]}, gets: [SECRET]}
    - {send: GET /rows, as: {}, reply: {text: SECRET}, gets_text: SECRET}
    - {send: GET /rows, as: {}, reply: {<<: *large, headers: {Transfer-Encoding: chunked}}, gets: [*row, *row, *row]}
    - {send: GET /rows, as: {}, reply: {body: {open: false, a: SECRET}}, status: 404, code: not-found}
    - {send: GET /rows, as: {}, reply: {status: 500, text: SECRET}, status: 500, code: response-withheld}

- suite: what a guess or a slip must not let out
  rules:
    open: {expression: "true"}
    flagged:
      ruleType: res-fil
      expression: "true"
      actions: [{actionClassName: ResponseCelRowFilterAction, actionValues: {rowExpression: "!(permission.flag in row)"}}]
    redacts:
      conditionLanguage: cedar
      cedar: {policies: '@redact("!a, !b") @redact_more("c") permit (principal, action, resource);'}
  endpoints:
    - {endpoint: /flagged@get, reqAcc: [open], resFil: [flagged], permission: {flag: private}}
    - {endpoint: /redacted@get, reqAcc: [redacts]}
  cases:
    - {send: GET /flagged, as: {}, reply: {body: {private: true, note: SECRET, items: [{}]}}, status: 502}
    - {send: GET /flagged, as: {}, reply: {body: {items: [{private: SECRET}, {a: 1}]}}, gets: {items: [{a: 1}]}}
    - {send: GET /redacted, as: {}, reply: {body: {a: SECRET, b: SECRET, c: SECRET, d: 1}}, gets: {d: 1}}
    - send: GET /redacted
      as: {}
      reply: {body: {a: SECRET}, headers: {Content-Type: application/jsonlogic+json, Transfer-Encoding: chunked}}
      gets: {}
