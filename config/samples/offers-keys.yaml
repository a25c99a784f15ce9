# Keys that anyone can read here are good only for trying the sample.
apiVersion: v1
kind: Secret
metadata: {name: offers-keys}
stringData:
  viewer: sample-viewer-key
  admin: sample-admin-key
  banned: sample-banned-key
