openapi: 3.1.0
info: {title: Library, version: "1"}
x-barbacane-middlewares:
  - name: correlation-id
  - name: jwt-auth
    config:
      issuer: https://issuer.example
      audience: offers
      groups_claim: teams
      skip_signature_validation: true
  - name: acl
    config:
      deny: [suspended]
paths:
  /books:
    get:
      operationId: listBooks
    post:
      operationId: addBook
      x-barbacane-middlewares:
        - name: acl
          config:
            allow: [librarians]
        - name: cel
          config:
            expression: request.claims.branch == 'north'
            deny_message: Only the north branch adds books
        - name: cel
          config:
            expression: has(request.body_json.isbn)
  /books/{id}:
    delete:
      x-barbacane-middlewares:
        - name: cel
          config:
            expression: request.path_params.id.startsWith('rare-')
            on_match:
              deny: {status: 409, code: book_is_rare, message: Rare books stay}
  /opening-hours:
    get:
      x-barbacane-middlewares: []
