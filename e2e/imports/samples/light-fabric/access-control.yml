enabled: ${access-control.enabled:true}
accessRuleLogic: any
defaultDeny: true
defaultInclude: ${access-control.defaultInclude:false}
skipPathPrefixes:
  - /status
