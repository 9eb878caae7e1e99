image: shop:1.0.0
command: []
replicas: 2
# The application's own login, which need not be allowed to change the schema.
databaseSecret: shop-database
# The application's container meets the "restricted" Pod Security Standard, as Lockstep's containers do.
securityContext:
  runAsNonRoot: true
  # This is `USER node`. Kubernetes cannot tell from a name that the user is not root.
  runAsUser: 1000
  allowPrivilegeEscalation: false
  capabilities:
    drop: [ALL]
  seccompProfile:
    type: RuntimeDefault

lockstep:
  enabled: true
  image:
    repository: shop-migrations
    tag: '1.0.0'
  database:
    existingSecret: shop-database-owner
  initContainer:
    command: wait
    existingSecret: shop-database
