ruleBodies:
  allowLoanRead:
    common: Y
    ruleId: allowLoanRead
    ruleName: Staff may read loans
    ruleType: req-acc
    conditionLanguage: cel
    conditionSecurityProfile: strict
    expression: >
      auditInfo.subject_claims.ClaimsMap.role != null
    actions:
      - actionClassName: com.networknt.rule.RoleBasedAccessControlAction
  trimLoans:
    common: Y
    ruleId: trimLoans
    ruleType: res-fil
    conditionLanguage: cel
    expression: >
      statusCode == 200
      && responseBody != ""
    actions:
      - actionClassName: com.networknt.rule.ResponseRowFilterAction
      - actionClassName: com.networknt.rule.ResponseColumnFilterAction

endpointRules:
  /loans@get:
    req-acc:
      - allowLoanRead
    res-fil:
      - trimLoans
    permission:
      roles: clerk auditor
      row:
        role:
          clerk:
            - colName: amount
              operator: "<"
              colValue: 1000
            - colName: open
              operator: "="
              colValue: true
      col:
        role:
          clerk: id,amount
  /loans/{loanId}/notes@post:
    req-acc:
      - allowLoanRead
    permission:
      roles: auditor
