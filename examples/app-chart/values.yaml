image: shop:1.0.0
command: []
replicas: 2
# The application's own login, which need not be allowed to change the schema.
databaseSecret: shop-database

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
